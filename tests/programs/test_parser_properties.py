import contextlib
import re

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from programs.input_files import CJS, HISTORIES, MSSRVRCV, STATES

import pymark as pm
from pymark.design.matrix_expressions import Call, CellParser, spell
from pymark.programs.mssrvrcv.cohort_arrays import arrays_of

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
quick = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
SAMPLES = [
    (pm.read_mark_input, CJS),
    (pm.read_mark_input, STATES),
    (pm.read_mssrvrcv, MSSRVRCV),
    (pm.read_mssrvrcv_histories, HISTORIES),
]
READERS = pytest.mark.parametrize(("read", "text"), SAMPLES, ids=["CJS", "states", "input", "ch"])
NAMES = ["mass", "O1-1", "I(x/2)"]
CELLS = st.recursive(
    st.sampled_from(NAMES) | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: (
        st.builds(Call, st.just("log"), st.tuples(inner))
        | st.builds(Call, st.sampled_from(["product", "ge"]), st.tuples(inner, inner))
    ),
    max_leaves=8,
)
WORDS = ["", "0", "-1", "2", "7", "1e308", "999999999", ".", "A", "U", "²", ";", "=", "(", "/*"]


@quick
@given(CELLS)
def test_a_cell_reads_back(cell):
    assert CellParser(NAMES).parse(spell(cell)) == cell


@READERS
@quick
@given(data=st.data())
def test_a_damaged_file_gives_a_result_or_an_error(tmp_path, read, text, data):
    words = [word.encode() for word in re.findall(r"[\w.]+|\W", text)]
    damage = st.sampled_from([*map(str.encode, WORDS), *words]) | st.binary(max_size=20)
    for place in data.draw(st.lists(st.integers(0, len(words) - 1), min_size=1, max_size=2)):
        words[place] = data.draw(damage)
    (tmp_path / "damaged").write_bytes(b"".join(words))
    with contextlib.suppress(pm.PymarkError):
        assert repr(read(tmp_path / "damaged"))


@READERS
@quick
@given(content=st.binary(max_size=60))
def test_any_bytes_give_a_result_or_an_error(tmp_path, read, text, content):
    (tmp_path / "bytes").write_bytes(content)
    with contextlib.suppress(pm.PymarkError):
        assert repr(read(tmp_path / "bytes"))


@READERS
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_alike(saved, tmp_path, read, text, encoding):
    plain = repr(read(saved(text)))
    (tmp_path / "model.inp").write_text(text.replace(" ", "\t"), encoding, newline="\r\n")
    assert repr(read(tmp_path / "model.inp")) == plain


@st.composite
def records(draw):
    live = draw(st.text("0AB", min_size=3, max_size=3).filter(lambda ch: ch.strip("0")))
    dead, freq = ["0"] * 3, draw(st.integers(1, 400)) / 4
    if draw(st.booleans()):
        dead[draw(st.integers(len(live.rstrip("0")) - 1, 2))] = draw(st.sampled_from("123"))
    elif draw(st.booleans()):
        freq = -freq
    return "".join(map(str.__add__, live, dead)), freq, draw(st.sampled_from("ab"))


@settings(quick, max_examples=20)
@given(st.lists(records(), max_size=12), st.sampled_from(["Brownie", "Seber"]))
def test_mssrvrcv_arrays_read_back(tmp_path, rows, form):
    frame = pd.DataFrame([("A00000", 1, "a"), *rows], columns=["ch", "freq", "sex"])
    labels = {"strata_labels": list("AB"), "recovery_labels": list("123")}
    data = pm.process_data(frame, "MSRecovery", groups=["sex"], form=form, **labels)
    pm.write_mssrvrcv(data, tmp_path / "out.in", overwrite=True)
    read = pm.read_mssrvrcv(tmp_path / "out.in").data
    assert (read.model, read.ess) == (data.model, data.ess)
    for got, wanted in zip(arrays_of(read), arrays_of(data), strict=True):
        assert_allclose(got, wanted)
