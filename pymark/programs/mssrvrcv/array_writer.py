"""`write_mssrvrcv`: histories to an MSSRVRCV input file, as CNVMSRCV makes it."""

from collections.abc import Iterator

import numpy as np

from pymark.arguments import checks_keywords
from pymark.errors import PymarkError
from pymark.filesystem import FilePath, as_path, write_whole
from pymark.processing import ProcessedData, require_processed
from pymark.programs.mssrvrcv.array_syntax import FIRST_FIXED, UNOBSERVABLE, pim_size
from pymark.programs.mssrvrcv.cohort_arrays import Arrays, arrays_of


@checks_keywords
def write_mssrvrcv(data: ProcessedData, path: FilePath, *, overwrite: bool = False) -> None:
    """Write an MSSRVRCV input file: the arrays, and PIMs that are constant in time, to edit.

    Args:
        data: The result of `process_data(frame, model="MSRecovery")`. Its `form` decides the
            file's. Losses on capture are taken off the releases.
        path: The file to write.
        overwrite: Whether to replace a file that exists.
    """
    write_whole(_text(require_processed(data)).encode(), as_path(path), overwrite)


def _text(data: ProcessedData) -> str:
    arrays, study = arrays_of(data), data.study
    states = [state for state in study.states if state not in study.unobservable]
    if UNOBSERVABLE in states or set(study.unobservable) - {UNOBSERVABLE}:
        raise PymarkError(
            f"In MSSRVRCV the unobservable state, and no other, is {UNOBSERVABLE}. Recode them."
        )
    if set(study.layout.intervals) != {1}:
        raise PymarkError("MSSRVRCV has no time intervals. Fit these data with mark instead.")
    seen = [study.states.index(state) for state in states]
    arrays = Arrays(*(each[:, :, seen] for each in arrays._replace(live=arrays.live[..., seen])))
    seber, n_years = data.model.form == "Seber", study.layout.n_periods
    pims: list[str] = []
    initial: list[float] = []
    for group in study.group_labels:
        suffix = "-" + "".join(filter(str.isalnum, group)) if data.n_groups > 1 else ""
        for kind, codes, index in _default_pims(states, study.recovery_strata, seber, initial):
            sizes = range(pim_size(kind, n_years, seber), 0, -1)
            pims += [f"{kind}-{codes}{suffix};", *(" ".join([str(index)] * n) + ";" for n in sizes)]
    n = len(initial)
    starts = [" ".join(f"{x:.3g}" for x in initial[k : k + 12]) for k in range(0, n, 12)]
    lines = [
        "proc title 'converted by pymark';",
        f"proc model npar={n} addcell {'rcvopt ' * seber}nyrs={n_years} nstrat={len(states)} "
        f"nrstrat={len(study.recovery_strata)} ngrps={data.n_groups};",
        *_cohorts(arrays),
        "PROC ESTIMATE NOVAR maxfn=32001 NSIG=6 NAME=MOD1;",
        "PIM;",
        *pims,
        f"DESIGN MATRIX IDENTITY ROWS={n} COLS={n};",
        "INITIAL;",
        "\n ".join(starts) + ";",
        "FIXED; -2; PROC STOP;",
    ]
    return "\n".join(lines) + "\n"


def _cohorts(arrays: Arrays) -> Iterator[str]:
    n_groups, n_years, _ = arrays.never.shape
    parts = (
        ("LIVE RECAPS", arrays.released, arrays.live, 1),
        ("DEAD RECOVERIES", arrays.not_recaptured, arrays.dead, 0),
    )
    for group in range(n_groups):
        for title, sizes, counts, lag in parts:
            for year in range(n_years - lag):
                yield f"REM {title} YEAR ({year + 1});"
                for size, row in zip(sizes[group, year], counts[group, year], strict=True):
                    cells = "".join(f"{_count(x)};;" for x in row[year + lag :].ravel())
                    yield f"cohort={_count(size)};{cells}"


def _count(value: float) -> str:
    return np.format_float_positional(value, precision=10)


def _default_pims(
    states: list[str], strata: tuple[str, ...], seber: bool, initial: list[float]
) -> Iterator[tuple[str, str, int]]:
    """One group's PIMs, each with its one index. A new index adds its start to `initial`."""

    def new(start: float) -> int:
        initial.append(start)
        return len(initial)

    every, survival = [UNOBSERVABLE, *states], new(0.9)
    for state in every:
        yield "PHI", state, survival
    for pair in (state + to for state in every for to in every if to != state):
        yield "MOV", pair, 0 if UNOBSERVABLE in pair else new(min(0.1, 0.5 / len(states)))
    for state in states:
        yield "P", state, new(0.3)
    for stratum in strata:
        yield "LAM" if seber else "F", stratum, new(0.05)
    for stratum in strata:
        yield "TAU", UNOBSERVABLE + stratum, 0
    for place, state in enumerate(states):
        for stratum in strata:
            subtracted = stratum == strata[min(place, len(strata) - 1)]
            index = FIRST_FIXED if subtracted else new(min(0.1, 0.5 / len(strata)))
            yield "TAU", state + stratum, index
