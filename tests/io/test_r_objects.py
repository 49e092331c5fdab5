"""R's serialisation, written out here for the objects that rdata cannot write."""

import struct
import time

import pytest

from pymark.errors import PymarkWarning
from pymark.io import build_histories, read_histories

pytest.importorskip("rdata")


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def char(text):
    return ints(9 | 8 << 12, len(text.encode())) + text.encode()


NULL = ints(254)
FUNCTION = ints(3 | 1 << 10, 253) + NULL + NULL  # no arguments, and NULL for a body


def pairs(members):
    return b"".join(ints(2 | 1 << 10, 1) + char(k) + v for k, v in members.items()) + NULL


def vector(values, **attributes):
    kind, pack = {
        int: (13, ints),
        float: (14, struct.Struct(">d").pack),
        str: (16, char),
        bytes: (19, bytes),
    }[type(values[0])]
    attributes = {name.rstrip("_"): value for name, value in attributes.items()}
    flags = kind | ("class" in attributes) << 8 | bool(attributes) << 9
    tail = pairs(attributes) if attributes else b""
    return ints(flags, len(values)) + b"".join(map(pack, values)) + tail


def named_list(members, **attributes):
    return vector(list(members.values()), names=vector(list(members)), **attributes)


def data_frame(**columns):
    return named_list(columns, class_=vector(["tbl_df", "data.frame"]))


def rds(content):
    return b"X\n" + ints(2, 0x40300, 0x20300) + content


CH = vector(["011", "110"])


def test_matrices_and_lists_among_the_columns(saved):
    birds = data_frame(
        ch=CH,
        mass=vector([-0.5, 0.5], dim=vector([2, 1])),
        xy=vector([1.5, 2.5, 3.5, 4.5], dim=vector([2, 2])),
        shape=vector([NULL, CH]),
        pit=vector(struct.unpack(">2d", struct.pack(">2q", 7, 8)), class_=vector(["integer64"])),
    )
    frame = read_histories(saved(rds(birds)))
    assert frame.iloc[1].to_dict() == {"ch": "110", "mass": 0.5, "xy.1": 2.5, "xy.2": 4.5, "pit": 8}
    assert "Set aside: shape" in str(frame)


def test_functions_beside_the_data(saved):
    tools = named_list({"helper": FUNCTION, "birds": data_frame(ch=CH)})
    workspace = b"RDX2\n" + rds(pairs({"f": FUNCTION, "tools": tools}))
    assert read_histories(saved(workspace), sheet="tools$birds")["ch"].tolist() == ["011", "110"]


@pytest.fixture
def in_new_zealand(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("this system cannot change a process's time zone")
    monkeypatch.setenv("TZ", "NZDT-13")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.usefixtures("in_new_zealand")
def test_times_fall_on_the_days_that_r_shows(saved):
    def log(zone):
        # 08:00 and 15:00 on 2 January 2020 in New Zealand, which are two days in UTC.
        when = vector(
            [1577905200.0, 1577930400.0], class_=vector(["POSIXct"]), tzone=vector([zone])
        )
        return saved(rds(data_frame(id=vector(["a", "b"]), date=when)))

    with pytest.warns(PymarkWarning, match="name no zone"):
        assert build_histories(log("")).attrs["occasions"] == ["2020-01-02"]
    assert build_histories(log("UTC")).attrs["occasions"] == ["2020-01-01", "2020-01-02"]
