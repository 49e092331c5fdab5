"""The encounter histories that CNVMSRCV reads."""

import re

import pandas as pd

from pymark import limits
from pymark.arguments import checks_keywords
from pymark.design.matrix_expressions import as_number
from pymark.errors import PymarkError
from pymark.filesystem import FilePath
from pymark.io.tables.decoding import file_name, read_text

_RECORD = re.compile(r"(\w+) ([a-z])(?: ([0-9]{1,9}) ([^\W_0]))? (\S+)")


@checks_keywords
def read_mssrvrcv_histories(path: FilePath, *, encoding: str | None = None) -> pd.DataFrame:
    """Read encounter histories in the format of CNVMSRCV, MSSRVRCV's converter.

    A line holds the capture history, a group letter, the period and stratum of any recovery, and
    the number of animals, as in `0A0B00 a 5 1 2`. A negative number marks losses on capture.

    Args:
        path: The file.
        encoding: Its text encoding; by default it is detected.

    Returns:
        A frame of `ch` (a live and a dead code for each period), `freq` and `group`, indexed by
        line, for `process_data(frame, model="MSRecovery", groups=["group"])`.
    """
    source, records = file_name(path), dict[int, tuple[str, float, str]]()
    for line, text in enumerate(read_text(path, encoding).split("\n"), 1):
        if text.strip():
            records[line] = _record(" ".join(text.split()), f"{source}, line {line}")
    if not records:
        raise PymarkError(f"{source} holds no records.")
    index = pd.Index(list(records), name="line")
    return pd.DataFrame(list(records.values()), index, ["ch", "freq", "group"])


def _record(text: str, where: str) -> tuple[str, float, str]:
    match = _RECORD.fullmatch(text)
    if not match or (count := as_number(match[5])) is None:
        raise PymarkError(
            f"{where}: cannot read {text[:60]!r}. Write the history, a lower-case group letter, "
            "the period and stratum of any recovery, and the count, as in '0A0B00 a 5 1 2'."
        )
    captures, group, period, stratum, _ = match.groups()
    limits.OCCASIONS.check(len(captures), where)
    deaths = ["0"] * len(captures)
    if period is not None:
        seen = [place for place, code in enumerate(captures, 1) if code != "0"] or [1]
        faults = {
            "has a recovery after the last period": int(period) > len(deaths),
            "has a recovery before its first capture": int(period) < seen[0],
            "has an encounter after its death": int(period) < seen[-1],
        }
        for fault, found in faults.items():
            if found:
                raise PymarkError(f"{where}: {text[:60]!r} {fault}. Correct or drop the record.")
        deaths[int(period) - 1] = stratum
    return "".join(map(str.__add__, captures, deaths)), count, group
