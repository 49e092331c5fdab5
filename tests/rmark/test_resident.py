"""The program `mark` and its resident process, beside a stand-in for pymark that starts at once."""

import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import AuthenticationError, Client
from pathlib import Path

import pytest

from pymark.cli import main
from pymark_client import resident

pytestmark = pytest.mark.skipif(
    sys.platform == "win32", reason="they use POSIX's signals and modes"
)

# Its input is a line of Python, and its .out names the process that ran that.
BACKEND = """
import os, pathlib, threading, time
together = threading.Barrier(3, timeout=30)

def answer(content, source, settings, abandoned):
    exec(content)
    return str(os.getpid()).encode(), b"vcv", [settings.get("PYMARK_SAY", "")], source == "bad.inp"
"""


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True).stdout
    return state.strip()[:1] in (b"", b"Z")


class Installation:
    def __init__(self, folder, runtime):
        self.folder, self.runtime = folder, runtime
        shutil.copytree(resident.HOME, folder / "site" / "pymark_client")
        self.backend = folder / "site" / "pymark" / "programs" / "rmark" / "backend.py"
        self.backend.parent.mkdir(parents=True)
        self.backend.write_text(BACKEND)
        (folder / "site" / "pymark" / "__init__.py").touch()

    def start(self, code="", name="m", stderr=subprocess.PIPE, **settings):
        (self.folder / f"{name}.inp").write_text(code)
        files = [
            f"{key}={name}.{end}" for key, end in zip("iov", ["inp", "out", "vcv"], strict=True)
        ]
        program = [sys.executable, "-P", "site/pymark_client/__main__.py"]
        return subprocess.Popen(
            [*program, *files, f"r={name}.resbatch", "threads=-1"],
            cwd=self.folder,
            env={**os.environ, **settings},
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
        )

    def mark(self, code="", name="m", **settings):
        """The process that gave the answer."""
        self.client = self.start(code, name, **settings)
        self.printed, self.told = self.client.communicate(timeout=60)
        assert self.client.returncode == 0, self.told
        return int((self.folder / f"{name}.out").read_text())

    @property
    def card(self):
        (path,) = self.runtime.glob("*.card")
        return json.loads(path.read_text())


@pytest.fixture
def installed(tmp_path, short_folder, monkeypatch):
    monkeypatch.setenv(resident.FOLDER_VARIABLE, str(short_folder))
    monkeypatch.delenv("PYMARK_RESIDENT", raising=False)
    yield Installation(tmp_path, short_folder)
    short_folder.chmod(0o700)
    resident.stop_all()


def test_one_process_serves_every_call_with_the_callers_settings(installed):
    first = installed.mark()
    assert first != installed.client.pid
    assert installed.mark(PYMARK_SAY="this") == first
    assert installed.told == "pymark: this\n"
    assert sorted(each.name for each in installed.folder.glob("m.*")) == ["m.inp", "m.out", "m.vcv"]


def test_calls_that_come_at_once_start_one_process_and_are_served_together(installed):
    with ThreadPoolExecutor() as pool:
        clients = list(pool.map(lambda name: installed.start("together.wait()", name), "abc"))
    assert [(each.communicate(timeout=60), each.returncode)[1] for each in clients] == [0, 0, 0]
    served = {int((installed.folder / f"{name}.out").read_text()) for name in "abc"}
    assert served == {installed.card["pid"]}


def test_only_the_user_can_reach_it(installed):
    pid, address = installed.mark(), Path(installed.card["address"])
    assert address.is_socket()
    assert address.parent == installed.runtime
    assert not stat.S_IMODE(address.stat().st_mode) & 0o077
    with pytest.raises(AuthenticationError):
        Client(str(address), authkey=b"another key")
    assert installed.mark() == pid


def test_a_killed_process_is_replaced(installed):
    killed, address = installed.mark(), installed.card["address"]
    os.kill(killed, signal.SIGKILL)
    assert installed.mark() not in (killed, installed.client.pid)
    assert not os.path.exists(address)


def test_a_fit_survives_the_death_of_its_process(installed):
    first = installed.mark()
    second = installed.mark(f"os.getpid() == {first} and os._exit(9)")
    assert second not in (first, installed.client.pid)


def test_an_upgrade_replaces_it(installed):
    old = installed.mark()
    installed.backend.write_text(BACKEND.replace('b"vcv"', 'b"newer"'))
    assert installed.mark() != old
    assert (installed.folder / "m.vcv").read_text() == "newer"
    wait_until(lambda: has_ended(old))


def test_it_leaves_when_idle_but_not_during_a_fit(installed):
    pid = installed.mark("time.sleep(0.5)", PYMARK_RESIDENT="0.1")
    assert pid != installed.client.pid
    wait_until(lambda: has_ended(pid))
    assert {each.suffix for each in installed.runtime.iterdir()} == {".lock", ".log"}


def test_it_can_be_stopped(installed, capsys):
    pid = installed.mark()
    assert [main(["rmark-stop"]), main(["rmark-stop"])] == [0, 0]
    said = capsys.readouterr().out.splitlines()
    assert said == ["Stopped 1 resident process.", "Stopped 0 resident processes."]
    wait_until(lambda: has_ended(pid))


def test_it_can_be_turned_off(installed):
    assert installed.mark(PYMARK_RESIDENT="off") == installed.client.pid
    assert not list(installed.runtime.iterdir())


def test_a_folder_that_others_can_enter_is_not_used(installed):
    installed.runtime.chmod(0o755)
    assert installed.mark() == installed.client.pid
    assert "is not a folder that only you can open" in installed.told
    assert not list(installed.runtime.iterdir())


def test_mark_fits_by_itself_if_the_process_cannot_start(installed):
    too_long = installed.runtime / ("x" * 120)  # for the path of a socket
    assert installed.mark(PYMARK_RUNTIME_DIR=str(too_long)) == installed.client.pid
    assert "it did not start" in installed.told


def test_an_interrupted_fit_is_abandoned_and_leaves_no_earlier_results(installed):
    installed.mark()
    begun, ended = installed.folder / "begun", installed.folder / "ended"
    client = installed.start(
        f"pathlib.Path({str(begun)!r}).touch()\n"
        "for _ in range(3000): abandoned() or time.sleep(0.01)\n"
        f"abandoned() and pathlib.Path({str(ended)!r}).touch()"
    )
    wait_until(begun.exists)
    client.terminate()
    client.communicate()
    wait_until(ended.exists)
    assert "was stopped before" in (installed.folder / "m.out").read_text()
    assert not (installed.folder / "m.vcv").exists()


@pytest.mark.parametrize(("name", "printed"), [("bad", "pymark: this\n"), ("good", "")])
def test_urgent_messages_are_seen_when_rmark_is_silent(installed, name, printed):
    installed.mark(name=name, stderr=subprocess.DEVNULL, PYMARK_SAY="this")
    assert installed.printed == printed
