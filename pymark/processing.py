"""`process_data`: a user's frame, checked against the model type that it is meant for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import checks_keywords, number, numbers, whole_number
from pymark.data.codings import in_codes_of
from pymark.data.conventions import CONVENTIONS, DEFAULT, conventions_name
from pymark.data.frames import (
    checked_copy,
    frequencies,
    named_groups,
    noted_arguments,
    warn_of_unused_counts,
)
from pymark.data.groups import Groups, ages_at_marking
from pymark.data.histories import Histories
from pymark.data.observations.observation import Decoded, Observation
from pymark.data.of_groups import checked_areas, checked_counts
from pymark.data.refusals import RecordError, name_rows, record_error
from pymark.data.sample import Sample
from pymark.data.strings import check_labels
from pymark.data.study import NODES, Layout, Study
from pymark.data.study_account import account, warn_of_empty_occasions
from pymark.errors import PymarkError, listing, warn
from pymark.io.history_frame import Reading, reading_of
from pymark.models import find_model
from pymark.models.declaration import Members, ModelType

_MOST_NODES = 350  # with more, the outermost weights are beyond a float's range
_OF_OTHER_KINDS = {"counts": "mark-resight", "areas": "density", "use_observed": "density"}


@dataclass(frozen=True, eq=False, repr=False)
class ProcessedData(Sample):
    """Checked, grouped histories, as `process_data` gives them.

    Attributes:
        frame: A copy of the records, less those of frequency zero and any that were dropped.
        arguments: The arguments of `process_data`, which make this again from `source`.
        source: A copy of the frame as it was given.
        reading: How a reader understood the file, for `print`.
    """

    model: ModelType
    frame: pd.DataFrame
    groups: Groups
    source: pd.DataFrame
    arguments: dict[str, Any]
    reading: Reading = field(default_factory=Reading, metadata={"saved": False})

    @cached_property
    def ess(self) -> float:
        return self.model.sample_size(self)

    @cached_property
    def saturated(self) -> float:
        """-2 ln L of the saturated model."""
        return self.model.saturated(self)

    @cached_property
    def group_counts(self) -> np.ndarray:
        """(groups, populations, counts) as the type's group term has them."""
        if (term := self.model.group_term) is None:
            return np.zeros((self.n_groups, 0, 0))
        members = Members(self.encounters, self.histories.freq, self.histories.group, self.n_groups)
        return term.counts(members, self.study.layout)

    def describe_records(self) -> pd.Series:
        """Each record as the user wrote it, for messages."""
        return self.model.history.describe(self.frame)

    def without(self, positions: np.ndarray) -> "ProcessedData":
        """The same study, less some records."""
        kept = np.delete(np.arange(len(self.histories)), positions)
        return replace(self, histories=self.histories.take(kept), frame=self.frame.iloc[kept])

    def __repr__(self) -> str:
        study = self.study
        parts = [f"{self.histories.freq.sum():g} in {len(self.histories)} records"]
        parts.append(f"{sum(study.sessions)} occasions")
        if self.model.history.periods == "robust" and len(study.sessions) > 1:
            parts.append(f"{len(study.sessions)} primary periods")
        if self.groups.variables:
            parts.append(f"groups {listing(study.group_labels)}")
        if "strata_labels" in self.model.history.arguments:
            parts.append(f"states {listing(study.states)}")
        if events := study.codes[len(study.states) :]:
            parts.append(f"uncertain {listing(events)}")
        return f"<{self.model.name} data: {'; '.join(parts)}>"

    def __str__(self) -> str:
        own = (*self.model.history.columns, *self.groups.variables)
        others = [name for name in self.source if name not in own and str(name).lower() != "freq"]
        return "\n".join([repr(self), *account(self, self.reading, others)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


@checks_keywords
def process_data(
    data: pd.DataFrame,
    model: str = "CJS",
    *,
    groups: str | Sequence[str] | None = None,
    time_intervals: Sequence[float] | None = None,
    begin_time: float | Sequence[float] | None = None,
    age_var: str | None = None,
    initial_ages: Mapping[Any, float] | Sequence[float] | float | None = None,
    age_unit: float = 1,
    nocc: int | None = None,
    strata_labels: Sequence[str] | None = None,
    mixtures: int | None = None,
    unobservable: Sequence[str] | None = None,
    events: Sequence[str] | None = None,
    recovery_labels: Sequence[str] | None = None,
    counts: Mapping[str, Any] | None = None,
    areas: Mapping[Any, float] | Sequence[float] | float | None = None,
    use_observed: bool = False,
    form: str | None = None,
    nodes: int | None = None,
    conventions: str = DEFAULT,
    drop_impossible: bool = False,
) -> ProcessedData:
    """Check and group encounter histories for a model type.

    Args:
        data: One row per animal, or per set of identical animals: the history `ch` as text,
            optionally `freq` (negative for animals lost on capture; it may be fractional), and
            any covariates. Nests have `FirstFound`, `LastPresent`, `LastChecked` and `Fate` in
            place of `ch`. The frame is never modified.
        model: The model type, by RMark's name.
        groups: The columns whose combinations form groups. As in RMark, there are none unless
            they are named here, whatever groups a file had.
        time_intervals: The time between occasions; 0 joins occasions of a robust design into
            one primary period. This, `begin_time`, `nocc` and `strata_labels` default to what a
            reader found in the file (`data.attrs`), and otherwise to unit steps from time 1.
        begin_time: The label of the first occasion, or one for each group.
        age_var: The column whose levels differ in age at first capture. It forms groups. By
            default it is a group column called `age`, if `initial_ages` has several.
        initial_ages: The age at first capture of each level of `age_var`, or of all animals.
        age_unit: How much older an animal gets in one unit of time.
        nocc: The number of occasions. Only nest data cannot tell it; there it defaults to the
            last day checked.
        strata_labels: The state codes in order; by default, those that occur.
        mixtures: The number of classes in a mixture model; 2 by default. As in RMark, it also
            counts a sample's replicates in the multi-scale types, and the species of `NSpeciesOcc`.
        unobservable: States in which animals cannot be seen. They are added to the states,
            and their detection is fixed at zero in the design data.
        events: In `HidMarkov`, the codes of sightings that leave the state in doubt.
        recovery_labels: The codes of the recovery strata in order; by default, those that occur.
        counts: For mark-resight, a dict with RMark's keys: "Unmarked Seen", "Marked Unidentified"
            (zeros by default), and "Marked Superpopulation" or "Known Marks", for which True
            stands for all that the histories list. Each is a list by occasion (the first is by
            primary period in `LogitNormalMR`); with groups, a row for each, or a dict by group.
        areas: For density, the area of each group's site. Both default to a file's (`data.attrs`).
        use_observed: For density, count a tracked animal by its own share of fixes on the site,
            in place of its `ptilde`. The likelihood is the same.
        form: For a type with several forms: "Brownie" (the default) or "Seber" in `MSRecovery`.
        nodes: The number of quadrature nodes for a type with random effects; 101 by default.
        conventions: Whose choices to follow where programs differ: "pymark", "MARK" (as its book
            now describes it), "MARK 10" (versions 9 and 10) or "pymark 0.1".
        drop_impossible: Drop the records that cannot have happened, and say how many, in place
            of refusing them. A fit to these data also drops those that its fixed values rule out.

    Example:
        >>> frame = pd.DataFrame({"ch": ["110", "011"], "sex": ["F", "M"]})
        >>> process_data(frame, model="CJS", groups=["sex"], begin_time=2001)
        <CJS data: 2 in 2 records; 3 occasions; groups F, M>
    """
    source = checked_copy(data)
    model_type = find_model(model, form)
    arguments: dict[str, Any] = {
        "model": model,
        "groups": groups,
        "time_intervals": time_intervals,
        "begin_time": begin_time,
        "age_var": age_var,
        "initial_ages": initial_ages,
        "age_unit": age_unit,
        "nocc": nocc,
        "strata_labels": strata_labels,
        "mixtures": mixtures,
        "unobservable": unobservable,
        "events": events,
        "recovery_labels": recovery_labels,
        "counts": counts,
        "areas": areas,
        "use_observed": bool(use_observed),
        "form": form,
        "nodes": nodes,
        "conventions": conventions_name(conventions),
        "drop_impossible": bool(drop_impossible),
    }
    source = in_codes_of(model_type.history, model_type.name, source, data)
    inherited = noted_arguments(data, arguments, model_type.history)
    arguments |= inherited
    # Archives keep these, and the caller may go on to change its own lists.
    arguments |= {name: x.copy() for name, x in arguments.items() if hasattr(x, "copy")}
    if arguments["begin_time"] is None:
        arguments["begin_time"] = 1
    try:
        processed = _process(source, model_type, arguments)
    except PymarkError as error:
        if stale := [name for name in inherited if name in str(error)]:
            error.args = (
                f"{error} {stale[0]} came from data.attrs, which may date from before the frame "
                "was changed: give it as an argument, or clear data.attrs.",
            )
        raise
    if "strata_labels" in inherited:
        _warn_of_empty_states(processed)
    reading = reading_of(data)
    warn_of_unused_counts(source, reading, model_type.history.unit)
    warn_of_empty_occasions(processed, reading)
    return replace(processed, reading=reading)


def _process(
    source: pd.DataFrame, model_type: ModelType, arguments: dict[str, Any]
) -> ProcessedData:
    freq = frequencies(source, model_type.history.unit)
    grouping = named_groups(source, arguments["groups"], arguments["age_var"])
    history = model_type.history
    _refuse_idle_labels(history, arguments)
    for name, checked in (("counts", checked_counts), ("areas", checked_areas)):
        arguments[name] = None if arguments[name] is None else checked(arguments[name], grouping)

    def read(kept: np.ndarray) -> tuple[pd.DataFrame, Histories, Study]:
        frame = source if kept.all() else source[kept]
        decoded = history.decode(frame, arguments)
        histories = Histories(
            decoded.live, decoded.dead, np.abs(freq[kept]), freq[kept] < 0, grouping.of_record[kept]
        )
        study = _study(model_type, decoded, grouping, arguments)
        extra = history.extra(frame, histories, study, arguments)
        return frame, replace(histories, extra=extra), study

    frame, histories, study = read(kept := freq != 0)
    if faults := [each for each in history.faults(frame, histories, study) if each.rows.any()]:
        error = record_error(faults, history.describe(frame))
        warn(consent_to_drop(error, histories, arguments))
        kept[np.flatnonzero(kept)[error.positions]] = False
        frame, histories, study = read(kept)
    for doubt in history.doubts(frame, histories):
        warn(doubt)
    frame = history.with_covariates(frame, sum(study.sessions))
    return ProcessedData(histories, study, model_type, frame, grouping, source, arguments)


def consent_to_drop(error: RecordError, histories: Histories, arguments: dict[str, Any]) -> str:
    """The words for dropping an error's records. It is raised unless the user asked for that."""
    records = error.records
    if len(records) == len(histories):
        raise error
    if not arguments["drop_impossible"]:
        error.args = (
            f"{error} The error's table `records` lists all {len(records)}, and "
            "drop_impossible=True leaves them out.",
        )
        raise error
    faults = [f"{name_rows(rows.index)}: {what}" for what, rows in records.groupby("fault")]
    return (
        f"Dropped {len(records)} of {len(histories)} records as impossible, with a total freq of "
        f"{histories.freq[error.positions].sum():g} ({'; '.join(faults)})."
    )


def _refuse_idle_labels(history: Observation, arguments: dict[str, Any]) -> None:
    for name in ("strata_labels", "recovery_labels", "unobservable"):
        if arguments[name] is not None and name not in history.arguments:
            raise PymarkError(
                f"This model takes no {name}. Leave it out, or choose a multi-state model."
            )
    if arguments["events"] is not None and "events" not in history.arguments:
        raise PymarkError("This model takes no events. Leave them out, or choose 'HidMarkov'.")

    for name, kind in _OF_OTHER_KINDS.items():
        given = arguments[name] is not None and arguments[name] is not False
        if given and name not in history.arguments:
            raise PymarkError(
                f"This model takes no {name}. Leave it out, or choose a {kind} model."
            )


def require_processed(data: Any) -> ProcessedData:
    """The argument, if it came from `process_data`."""
    if not isinstance(data, ProcessedData):
        raise PymarkError(
            f"data is a {type(data).__name__}. Give the result of process_data(frame, model=...)."
        )
    return data


def _warn_of_empty_states(data: ProcessedData) -> None:
    kind = data.model.history
    for code, state in enumerate(data.study.states, start=1):
        if state not in data.study.unobservable and not (data.histories.live == code).any():
            warn(
                f"State {state} is listed in data.attrs, but no {kind.unit} was seen in it. Give "
                "strata_labels to choose the states"
                + (", or name it as unobservable." if "unobservable" in kind.arguments else ".")
            )


def _study(model: ModelType, decoded: Decoded, groups: Groups, arguments: dict[str, Any]) -> Study:
    n_occasions = decoded.live.shape[1]
    if arguments["nocc"] is not None and whole_number("nocc", arguments["nocc"]) != n_occasions:
        raise PymarkError(
            f"nocc is {arguments['nocc']}, but the histories have {n_occasions} occasions. "
            "Leave nocc out, or check the model type."
        )
    if model.history.n_intervals(n_occasions) < 1 and not model.history.one_period:
        raise PymarkError(f"The histories have one occasion. {model.name} needs at least two.")
    sessions, intervals, elapsed = model.history.split(arguments, n_occasions)
    begin_times = numbers("begin_time", arguments["begin_time"])
    if len(begin_times) not in (1, len(groups.labels)):
        raise PymarkError(
            f"begin_time has {len(begin_times)} values. Give one, or one for each group "
            f"({listing(groups.labels)})."
        )
    if (age_unit := number("age_unit", arguments["age_unit"])) < 0:
        raise PymarkError(f"age_unit is {age_unit:g}. Give the age gained in one unit of time.")
    unobservable = arguments["unobservable"]
    hidden = () if unobservable is None else check_labels("unobservable", unobservable)
    states = tuple(dict.fromkeys(decoded.states + hidden))
    layout = Layout(
        sessions,
        intervals,
        n_states=len(states),
        n_recovery_strata=len(decoded.recovery_strata),
        mixtures=_mixtures(model, arguments["mixtures"]),
        conventions=CONVENTIONS[arguments["conventions"]],
        nodes=_nodes(model, arguments["nodes"]),
        use_observed=arguments["use_observed"],
        own_sizes=tuple((name, len(labels)) for name, labels in decoded.own_labels.items()),
    )
    return Study(
        layout=layout,
        elapsed=elapsed,
        begin_times=tuple(np.broadcast_to(begin_times, len(groups.labels)).tolist()),
        initial_ages=ages_at_marking(groups, arguments["age_var"], arguments["initial_ages"]),
        age_unit=age_unit,
        group_labels=groups.labels,
        states=states,
        recovery_strata=decoded.recovery_strata,
        unobservable=hidden,
        observation=model.history,
        own_labels=dict(decoded.own_labels),
    )


def _nodes(model: ModelType, given: Any) -> int:
    if given is None:
        return NODES
    if not model.has_effects:
        raise PymarkError(f"{model.name} has no random effects of its own. Leave nodes out.")
    if (nodes := whole_number("nodes", given, least=1)) > _MOST_NODES:
        raise PymarkError(f"nodes is {nodes}. Give at most {_MOST_NODES}.")
    return nodes


def _mixtures(model: ModelType, given: Any) -> int:
    if "mixtures" in model.history.arguments:  # where it counts something else
        return 1
    if not model.has_mixtures:
        if given is not None and whole_number("mixtures", given) != 1:
            raise PymarkError(f"{model.name} has no mixtures. Leave it out, or choose a mixture.")
        return 1
    mixtures = 2 if given is None else whole_number("mixtures", given, least=2)
    limits.MIXTURES.check(mixtures, "mixtures")
    return mixtures
