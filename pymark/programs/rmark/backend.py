"""From the input file that RMark wrote to the files that it reads, and what its user is told."""

import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pymark.data.conventions import conventions_name
from pymark.engine.reading.covariance import BOUNDARY
from pymark.engine.search.solve import OutOfTimeError, solve
from pymark.errors import PymarkError, foreign_warnings_ignored, listing, warnings_to
from pymark.fitting import checked_starts, initial_betas, on_possible_records
from pymark.io.tables.decoding import decode
from pymark.programs.mark.input_file import model_of_mark_file, parse_text
from pymark.programs.mark.input_syntax import MarkFile
from pymark.programs.pims.pim_model import PimModel
from pymark.programs.rmark.output_files import out_file, refusal_file, vcv_file
from pymark.programs.rmark.report import Report, make_report
from pymark.results import fit_warnings
from pymark.results.fit import Fit
from pymark.results.maximum_likelihood import MaximumLikelihood

# pymark's advice, as a user of RMark can follow it.
_IN_R = {
    "`profile_intervals`": "profile.int=TRUE",
    "`adjust_parameter_count`": "adjust.parameter.count",
    "`starts`": "starts (PYMARK_STARTS)",
    "The error's table `records` lists all": "In all there are",
    "drop_impossible=True": "PYMARK_DROP_IMPOSSIBLE=yes",
    "give conventions=": "set PYMARK_CONVENTIONS=",
    "no standard error": "no meaningful standard error",
}
_NO_BETAS = "Every parameter is fixed. RMark counts one all the same, unless adjust=FALSE."
_YES_OR_NO = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def answer(
    content: bytes,
    source: str,
    settings: Mapping[str, str],
    abandoned: Callable[[], bool] = lambda: False,
) -> tuple[bytes, bytes, list[str], bool]:
    """The .out, the .vcv, the messages, and whether those are urgent. Any failure is an answer
    too, with no .vcv, so that the other models of a set go on."""
    heard: list[str] = []
    name = source
    try:
        with warnings_to(heard.append), foreign_warnings_ignored(), np.errstate(all="ignore"):
            conventions, starts, drop = _read_settings(settings)
            file = parse_text(decode(content, source)[0], source)
            name = file.name or source
            model = model_of_mark_file(file, conventions=conventions, drop_impossible=drop)
            fitted, report = _fit(file, model, starts, abandoned)
            messages = list(map(_for_r, [*heard, *_troubles(fitted, report)]))
            files = out_file(report, conventions, messages), vcv_file(report)
        urgent = bool(set(fitted.flags) - {BOUNDARY})
        return *files, [f"{name}: {each}" for each in messages], urgent
    except PymarkError as error:
        reason = _for_r(str(error))
    except MemoryError:
        reason = "Out of memory. Fit a simpler model, or fewer at a time."
    except Exception:
        reason = f"This is a fault in pymark. Please report it.\n{traceback.format_exc()}"
    reason = f"{name} was not fitted. {reason}"
    return refusal_file(reason), b"", [reason], True


def _read_settings(settings: Mapping[str, str]) -> tuple[str, int | None, bool]:
    def read(name: str, default: str, convert: Callable[[str], Any], remedy: str) -> Any:
        text = settings.get(name, "").strip() or default
        try:
            return convert(text) if text else None
        except (ValueError, KeyError):
            raise PymarkError(f"{name} is {text!r}. Set it to {remedy}, or unset it.") from None

    return (
        read("PYMARK_CONVENTIONS", "MARK", conventions_name, "'MARK', 'MARK 10' or 'pymark'"),
        read("PYMARK_STARTS", "", lambda x: checked_starts(int(x)), "a number such as 20"),
        read("PYMARK_DROP_IMPOSSIBLE", "no", lambda x: _YES_OR_NO[x.lower()], "yes or no"),
    )


def _fit(
    file: MarkFile, model: PimModel, starts: int | None, abandoned: Callable[[], bool]
) -> tuple[MaximumLikelihood, Report]:
    def watch(neg2lnl: float) -> None:
        if abandoned():
            raise OutOfTimeError

    with file.reader.at(None):
        (statement,) = on_possible_records([model._statement])
        initial = initial_betas(statement.design, model._initial)
        solution = solve(statement.design, initial, starts, watch=watch)
        if solution.out_of_time:
            raise PymarkError("R no longer waits for it.")
        fitted = MaximumLikelihood(statement, solution)
        return fitted, make_report(file, fitted, Fit(fitted).deviance, model._profiles)


def _troubles(fitted: MaximumLikelihood, report: Report) -> list[str]:
    """The fit's warnings, with RMark's labels: its times and groups are not in the file."""

    def names(status: str) -> str:
        reals, betas = (
            listing(np.array(table.labels)[table.notes == status.title()])
            for table in (report.reals, report.betas)
        )
        parts = [reals] * bool(reals) + [f"betas {betas}"] * bool(betas)
        return "; ".join(parts)

    found = fit_warnings.describe(fitted, fitted.solution, names) + fitted.departures
    return found + [_NO_BETAS] * (not report.betas.labels)


def _for_r(message: str) -> str:
    for ours, theirs in _IN_R.items():
        message = message.replace(ours, theirs)
    return message
