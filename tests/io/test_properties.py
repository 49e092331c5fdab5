"""What is written reads back, and any bytes give a result or a PymarkError."""

import contextlib
import csv
import io

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pymark.errors import PymarkError
from pymark.io import build_histories, convert_inp, read_histories, write_inp

pytestmark = pytest.mark.filterwarnings("ignore::pymark.errors.PymarkWarning")
seeded = settings(
    max_examples=80,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@st.composite
def frames(draw, codes="01AB."):
    length, size = draw(st.integers(2, 20)), draw(st.integers(1, 8))

    def column(values):
        return draw(st.lists(values, min_size=size, max_size=size))

    return pd.DataFrame(
        {
            "ch": column(st.text(codes, min_size=length, max_size=length)),
            "freq": column(st.sampled_from([1, 2, -1, 0.25, 1234])),
            "site": column(st.sampled_from(["north", "Pré salé", 'a,"b";c', "*/ x"])),
            "x": column(st.floats(-1e12, 1e12)),
        }
    )


@seeded
@given(frames())
def test_inp_reads_back(tmp_path, frame):
    write_inp(frame, tmp_path / "a.inp", groups="site", overwrite=True)
    assert read_histories(tmp_path / "a.inp").to_dict("list") == frame.to_dict("list")


@seeded
@given(
    frames("01AB"),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["", "Survey of 2020\r\n\r\n"]),
)
def test_delimited_text_reads_back(saved, frame, separator, decimal, encoding, quoting, title):
    written = frame.assign(
        **{name: [f"{x:.17e}".replace(".", decimal) for x in frame[name]] for name in ("freq", "x")}
    )
    text = title + written.to_csv(sep=separator, quoting=quoting, index=False)
    assert read_histories(saved(text.encode(encoding))).to_dict("list") == frame.to_dict("list")


@seeded
@given(frames("01AB"), st.randoms(use_true_random=False))
def test_columns_and_captures_read_back(saved, frame, random):
    histories = frame["ch"].tolist()
    years = range(2001, 2001 + len(histories[0]))
    wide = pd.DataFrame(map(list, histories), columns=years)
    assert read_histories(saved(wide.to_csv(index_label="id")))["ch"].tolist() == histories
    rows = [(i, year, code) for (i, year), code in wide.stack().items() if code != "0"]
    random.shuffle(rows)
    if rows:
        captures = pd.DataFrame(rows, columns=["id", "year", "state"])
        built = build_histories(captures, occasion="year", state="state", occasions=years)
        seen = {i: history for i, history in enumerate(histories) if history.strip("0")}
        assert dict(zip(built["id"], built["ch"], strict=True)) == seen


def workbook_bytes():
    stream = io.BytesIO()
    pd.DataFrame({"ch": ["01", "11"], "x": [1.5, 2]}).to_excel(stream, index=False)
    return stream.getvalue()


SAMPLES = [
    b"/* a */ 0101 1 0 2.5;\n1100 0 -2 3;\n",
    b'/* pymark groups: {"a": [1, 2]} */\n/* pymark covariates: [] */\n01 1 0;\n',
    b"recovery matrix group=1;\n3 1;\n2;\n10 20;\n",
    b"known fate group=1;\n10 2;\n9 0;\n",
    b"Nest Survival group=1;\n1 5 5 0 1;\n2 3 6 1 1;\n",
    b'ch,freq,sex\n"0101",2,F\n1100,1,M\n',
    b"id;2020-01-02;2020-01-05\n1;0;1\n2;1;1\n",
    b"0 1 1 25\n1 0 1 3\n",
    b"H: S: $COV:a\n011 2 m\n",
    b"year,2001,2002,NA,total\n2001,7,3,5,15\n2002,0,9,5,14\n",
    b"FirstFound,LastPresent,LastChecked,Fate\n1,3,3,0\n",
    b"id,date,x\na,13/1/2020,1\nb,14/1/2020,2\n",
    b"id,occasion\na,1\nb,2\n",
    workbook_bytes(),
]
PIECES = [
    *(bytes([byte]) for byte in b"\n\r\t ,;\"'.-01A\x00\xe9"),
    *(b"/*", b"*/", b"NA", b"1e999", b"99999999999999999999", b"ch", b"total", b"\xc2\xb2"),
    *(b"\xff\xfe", b"\x1f\x8b", b"RDX3\n", b"X\n\x00\x00\x00", b"\xd0\xcf\x11\xe0", b""),
]


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        data = (
            data[:start] + draw(st.sampled_from(PIECES)) + data[start + draw(st.integers(0, 6)) :]
        )
    return data


@settings(seeded, max_examples=400)
@given(damaged() | st.binary(max_size=60) | st.lists(st.sampled_from(PIECES)).map(b"".join))
def test_any_bytes_give_a_result_or_a_clear_error(saved, data):
    for reader in (read_histories, convert_inp, build_histories):
        with contextlib.suppress(PymarkError):
            frame = reader(saved(data))
            assert len(frame) > 0
            assert "Fate" in frame or frame["ch"].str.len().nunique() == 1
