import os
from pathlib import Path

import pandas as pd
import pytest

import pymark as pm

FRAME = pd.DataFrame({"ch": ["A0Ba", "A0A0", "B0B0", "Ba00"]})
SAVED = Path(__file__).parent / "archive" / "version1"
WRITERS = {
    "fit": lambda path: pm.load(SAVED / "formula.pymark").save(path),
    "set": lambda path: pm.load(SAVED / "set.pymark").save(path),
    "inp": lambda path: pm.write_inp(pd.DataFrame({"ch": ["101"]}), path, overwrite=True),
    "mssrvrcv": lambda path: pm.write_mssrvrcv(
        pm.process_data(FRAME, "MSRecovery"), path, overwrite=True
    ),
}


@pytest.fixture
def path(tmp_path):
    """A file that must be there, alone and unchanged, after the test."""
    (path := tmp_path / "final").write_text("published")
    yield path
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "published")


@pytest.mark.parametrize("writer", WRITERS)
def test_a_read_only_file_is_not_replaced(path, writer):
    path.chmod(0o444)
    with pytest.raises(pm.PymarkError, match="final is read-only"):
        WRITERS[writer](path)


@pytest.mark.parametrize("step", ["open", "replace"])
def test_a_file_that_another_program_holds(path, monkeypatch, step):
    def denied(*arguments):
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, step, denied)
        with pytest.raises(pm.PymarkError, match=r"open in Excel.*close it"):
            WRITERS["inp"](path)
