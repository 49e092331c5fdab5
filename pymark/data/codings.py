"""Whether the codes that a reader wrote are those that a model reads.

A history does not show it: 0110 may be four visits, two counts, or two visits of two species.
"""

import pandas as pd

from pymark.data.observations.observation import Coding, Observation
from pymark.errors import PymarkError
from pymark.io.history_frame import reading_of, study_of

_HOLDS: dict[Coding, str] = {
    "plain": "detections or states",
    "counts": "counts",
    "species pair": "two species",
    "species set": "several species",
}
_BY_SPECIES = "a table for each species, as in read_histories({'fox': ..., 'hare': ...})"
_REMEDIES: dict[Coding, str] = {
    "plain": "one species, with values='detections' or values='states'",
    "counts": "one species, with values='counts'",
    "species pair": _BY_SPECIES,
    "species set": _BY_SPECIES,
}
_PAIR_AS_SET = {"10": "01", "01": "02", "11": "03"}


def in_codes_of(
    kind: Observation, model: str, frame: pd.DataFrame, given: pd.DataFrame
) -> pd.DataFrame:
    """A copy of the `given` frame as the kind reads it. Refuses the codes of another kind."""
    study, reading = study_of(given, quiet=True), reading_of(given)
    n_species = len(study.get("species", ()))
    read: Coding = "counts" if study.get("values") == "counts" else "plain"
    if n_species > 1:
        read = "species pair" if n_species == 2 else "species set"
    if read == kind.coding or "ch" not in frame or frame.empty:
        return frame
    if (read, kind.coding) == ("species pair", "species set"):
        return frame.assign(ch=frame["ch"].map(_as_set, na_action="ignore"))
    if read == "plain" and len(str(frame["ch"].iloc[0])) != len(reading.occasions):
        return frame  # histories that came whole, in codes of the user's choice
    holds = f"{n_species} species" if n_species > 1 else _HOLDS[read]
    note = "species" if n_species > 1 else "values"
    raise PymarkError(
        f"These histories were read as {holds}, but {model} takes {_HOLDS[kind.coding]}. Read "
        f"{_REMEDIES[kind.coding]}, or choose another model."
        + f" If you have recoded `ch` since, delete data.attrs[{note!r}]."
        * (read != "plain")
    )


def _as_set(history: str) -> str:
    pairs = (history[j : j + 2] for j in range(0, len(history), 2))
    return "".join(_PAIR_AS_SET.get(pair, pair) for pair in pairs)
