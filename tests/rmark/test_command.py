"""`pymark rmark-path`, and the arguments of the `mark` that it makes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from programs.input_files import CJS

from pymark.archive.container import release
from pymark.cli import main, rmark
from pymark_client import command, resident


@pytest.mark.skipif(sys.platform == "win32", reason="there the launcher is the installer's")
def test_the_folder_holds_a_mark_that_says_what_it_is(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(rmark, "user_data_dir", lambda *_, **__: tmp_path / "a user's data")
    assert [main(["rmark-path"]), main(["rmark-path"])] == [0, 0]
    first, second = capsys.readouterr().out.splitlines()
    assert first == second
    assert os.listdir(first) == ["mark"]
    line = subprocess.check_output([Path(first, "mark"), "-v"], text=True).splitlines()[0]
    assert f"pymark {release()}" in line
    assert next(word for word in line.split(" ") if re.fullmatch(r"[\d.]+", word)) == "11.2"


def test_a_real_mark_is_never_replaced(tmp_path, capsys):
    real = tmp_path / ("mark.exe" if sys.platform == "win32" else "mark")
    real.write_text("another program")
    assert main(["rmark-path", "--folder", str(tmp_path)]) == 1
    assert "is another program" in capsys.readouterr().err
    assert real.read_text() == "another program"


def test_the_client_imports_only_the_standard_library():
    code = (
        "import sys; before = set(sys.modules)\n"
        "import pymark_client.command, pymark_client.server\n"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    names = subprocess.check_output(
        [sys.executable, "-c", code], cwd=Path(resident.HOME).parent, text=True
    ).split()
    assert set(names) - sys.stdlib_module_names - {"__mp_main__"} == {"pymark_client"}


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([], 2, "usage: mark i="),
        (["i=absent.inp"], 1, "absent.inp: No such file"),
        (["i=m.inp", "o=./m.inp"], 2, "must differ"),
        (["i=m.inp", "o=absent/m.out"], 1, "absent/m.out: No such file"),
    ],
)
def test_mistakes_in_the_arguments(arguments, status, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("m.inp").write_text(CJS)
    assert command.main(arguments) == status
    assert message in capsys.readouterr().err
    assert Path("m.inp").read_text() == CJS


def test_a_fit_and_then_a_refusal_under_the_same_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYMARK_RESIDENT", "off")
    Path("m.inp").write_text(CJS)
    assert command.main(["i=m.inp"]) == 0
    assert "Real Function Parameters" in Path("m.out").read_text()
    assert Path("m.vcv").exists()
    Path("m.inp").write_text(CJS.replace("etype=Live", "etype=Lively"))
    assert command.main(["i=m.inp"]) == 1
    assert "'Lively'" in capsys.readouterr().err
    assert "'Lively'" in Path("m.out").read_text()
    assert not Path("m.vcv").exists()
