"""The data frames and matrices in R's .rds and .rda files.

rdata parses the file. Its converter stops at the first object that it does not know, such as a
function, so the tables are picked out here and all else is left alone.
"""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymark.io.tables.table import Table, distinct_names
from pymark.io.tables.text_cells import Origin, cell_text
from pymark.io.tables.typed_tables import texts
from pymark.io.tables.workbooks import foreign_reader

_WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_SINGLE_OBJECT = (b"X\n\x00\x00\x00", b"A\n2\n", b"A\n3\n")
_VECTORS = ("LGL", "INT", "REAL", "STR")
_LATIN1 = 1 << 2  # among the flags of a string
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def is_r_data(data: bytes) -> bool:
    """Whether uncompressed bytes begin as R's serialisation does."""
    return data.startswith(_WORKSPACE + _SINGLE_OBJECT)


def read_r_tables(data: bytes, source: str) -> dict[str, Table]:
    """Each table in the file, by its name in R."""
    with foreign_reader(source, "R data", "r"):
        import rdata

        extension = ".rda" if data.startswith(_WORKSPACE) else ".rds"
        parsed = rdata.parser.parse_data(data, extension=extension)
        top = _Object(parsed.object, parsed.extra.encoding or "utf-8")
        return dict(_tables(top, "data", source))


class _Object:
    """One of R's objects, as rdata parsed it."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.kind = self.node.info.type.name
        self.attributes = dict(self._pairs(self.node.attributes))
        self.classes = self.attribute("class")

    def _pairs(self, node: Any) -> Iterator[tuple[str, "_Object"]]:
        while node is not None and node.info.type.name == "LIST":
            tag = node.tag and (node.tag.referenced_object or node.tag)
            if tag is not None and node.value[0].info.type.name in (*_VECTORS, "VEC", "S4"):
                yield str(self._string(tag.value)), _Object(node.value[0], self.encoding)
            node = node.value[1]

    def _string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        for encoding in ("cp1252",) if node.info.gp & _LATIN1 else ("utf-8", self.encoding):
            try:
                return node.value.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        return node.value.decode("latin-1")

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].values() if name in self.attributes else []

    def values(self) -> list[Any]:
        """A vector's values, with None for NA."""
        if self.kind == "STR":
            return [self._string(node) for node in self.node.value]
        return np.ma.asarray(self.node.value).tolist() if self.kind in _VECTORS else []

    def members(self) -> list[tuple[str, "_Object"]]:
        """What a workspace, a list or an S4 object holds, by name or else by position."""
        if self.kind != "VEC":
            return list(self._pairs(self.node) if self.kind == "LIST" else self.attributes.items())
        names = self.attribute("names") or [""] * len(self.node.value)
        numbered = enumerate(zip(names, self.node.value, strict=True), 1)
        return [(name or str(i), _Object(node, self.encoding)) for i, (name, node) in numbered]


def _tables(content: _Object, name: str, source: str) -> Iterator[tuple[str, Table]]:
    is_matrix = content.kind in _VECTORS and len(content.attribute("dim")) == 2
    if is_matrix or "data.frame" in content.classes:
        if len(table := _table(list(_columns(content, "")), source)):
            yield name, table
    elif content.kind in ("LIST", "VEC", "S4"):
        for key, member in content.members():
            yield from _tables(member, key if name == "data" else f"{name}${key}", source)


def _columns(content: _Object, name: str) -> Iterator[tuple[str, Any, str]]:
    """The name and values of each column, and any doubt of them. Matrices are spread out."""
    if "data.frame" in content.classes:
        for key, member in content.members():
            yield from _columns(member, f"{name}.{key}" if name else key)
    elif "POSIXlt" in content.classes:
        parts = {key: member.values() for key, member in content.members()}
        days = zip(parts["year"], parts["mon"], parts["mday"], strict=True)
        yield name, [d and f"{y + 1900}-{m + 1:02}-{d:02}" for y, m, d in days], ""
    elif content.kind not in _VECTORS:
        yield name, None, ""
    elif len(shape := content.attribute("dim")) == 2:
        named = content.attributes.get("dimnames")
        labels = named.members()[1][1].values() if named else []
        matrix = np.array(content.values(), dtype=object).reshape(shape, order="F")
        for j, values in enumerate(matrix.T):
            label = labels[j] if labels else str(j + 1) if name else f"V{j + 1}"
            yield name if name and shape[1] == 1 else f"{name}.{label}".lstrip("."), values, ""
    else:
        yield name, *_vector(content, name)


def _vector(content: _Object, name: str) -> tuple[Any, str]:
    values = content.values()
    if "factor" in content.classes:
        levels = [level and cell_text(level) for level in content.attribute("levels")]
        known = [level for level in dict.fromkeys(levels) if level is not None]
        return pd.Categorical([code and levels[code - 1] for code in values], known), ""
    if "integer64" in content.classes:  # whole numbers in the bits of doubles
        whole = np.asarray(content.node.value, float).view(np.int64).tolist()
        return [None if number == -(2**63) else str(number) for number in whole], ""
    if "Date" in content.classes:
        return pd.to_datetime(np.array(values, float), unit="D"), ""
    if "POSIXct" not in content.classes:
        return values, ""
    # R keeps UTC and shows the clock of the zone, where the day may be another.
    instants = pd.to_datetime(np.array(values, float), unit="s", utc=True).floor("s")
    if zone := (content.attribute("tzone") or [""])[0]:
        return instants.tz_convert(zone).tz_localize(None), ""
    local = pd.DatetimeIndex([x if x is pd.NaT else _local_clock(x) for x in instants])
    doubt = (
        f"the times in {name!r} name no zone, so their days are those of this computer's clock, "
        "as R would show them here. If they were entered in another zone, save them with `tz`, "
        "or as dates."
    )
    return local, "" if (local.dropna() == local.dropna().normalize()).all() else doubt


def _local_clock(instant: pd.Timestamp) -> datetime.datetime:
    # Windows knows no zone's rules before 1970.
    offset = max(instant.to_pydatetime(), _EPOCH + datetime.timedelta(2)).astimezone().utcoffset()
    return instant.tz_localize(None) + offset


def _table(found: list[tuple[str, Any, str]], source: str) -> Table:
    names, namesakes = distinct_names([name for name, _, _ in found])
    values = {name: each[1] for name, each in zip(names, found, strict=True)}
    columns = {name: texts(column) for name, column in values.items() if column is not None}
    lists = [name for name in names if name not in columns]
    return Table(
        columns,
        Origin(source, np.arange(1, max(map(len, columns.values()), default=0) + 1), "row"),
        decimal=".",
        typed={name: each for name, each in values.items() if isinstance(each, pd.Categorical)},
        namesakes=namesakes,
        doubts={name: each[2] for name, each in zip(names, found, strict=True) if each[2]},
        remarks=(f"Set aside: {', '.join(lists)} (columns of lists)",) if lists else (),
    )
