import io
import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import pytest
from parallel_tasks import Counted, die, die_once, square

import pymark as pm
from pymark import parallel
from pymark.parallel import map_tasks

SQUARES = {n: n**2 for n in range(20)}
SPAWN = multiprocessing.get_context("spawn")


def unpackings(folder):
    return {path.read_text() for path in folder.glob("unpacked-*")}


def test_here_and_in_threads():
    assert dict(map_tasks(square, None, range(20))) == SQUARES
    with ThreadPoolExecutor(2) as pool:
        assert dict(map_tasks(square, None, range(20), pool)) == SQUARES
        with pytest.raises(ZeroDivisionError):
            list(map_tasks(square, None, [-1], pool))
    with pytest.raises(pm.PymarkError, match="takes no work"):
        list(map_tasks(square, None, [1], pool))
    with pytest.raises(pm.PymarkError, match="executor is 4"):
        list(map_tasks(square, None, [1], 4))


def test_a_process_pool(tmp_path):
    with ProcessPoolExecutor(1, SPAWN) as pool:
        assert dict(map_tasks(square, Counted(tmp_path), range(20), pool)) == SQUARES
        assert unpackings(tmp_path) == {"x"}
        with pytest.raises(pm.PymarkError, match="cannot be sent"):
            list(map_tasks(square, lambda: 0, [1], pool))
        assert dict(map_tasks(square, "other", range(20), pool)) == SQUARES
        with pytest.raises(pm.PymarkError, match="worker process died"):
            list(map_tasks(die, None, [1], pool))


CALLER = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
from parallel_tasks import linger
from pymark import cli, parallel

def run(options):
    own = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with own if sys.argv[1] == "user's" else parallel.process_pool(1) as pool:
        list(parallel.map_tasks(linger, sys.argv[2], [0], pool))

cli.demo.run = run
cli.main(["demo"])
"""


@pytest.mark.parametrize(("pool", "end"), [("command's", "terminate"), ("user's", "kill")])
def test_nothing_outlives_the_caller(tmp_path, monkeypatch, pool, end):
    psutil = pytest.importorskip("psutil")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    command = [sys.executable, "-c", CALLER, pool, tmp_path / "working"]
    with subprocess.Popen(command, cwd=Path(__file__).parent, stderr=subprocess.DEVNULL) as caller:
        while not (tmp_path / "working").exists() and caller.poll() is None:
            time.sleep(0.05)
        workers = psutil.Process(caller.pid).children(recursive=True)
        getattr(caller, end)()

    def is_running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(600):
        if not (left := list(filter(is_running, workers))):
            break
        time.sleep(0.05)
    for each in left:
        each.kill()
    assert workers
    assert (left, list(scratch.iterdir())) == ([], [])
    assert not (tmp_path / "working").read_text()


def test_a_pool_on_windows_keeps_to_its_limit(monkeypatch):
    monkeypatch.setattr(parallel.futures, "ProcessPoolExecutor", pool := mock.MagicMock())
    for platform, size in (("win32", 61), ("linux", 100)):
        with mock.patch.object(sys, "platform", platform), parallel.process_pool(100):
            assert pool.call_args.args[0] == size


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_shows_only_in_a_terminal(monkeypatch, terminal):
    import tqdm

    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    bar = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: bar(**options | {"delay": 0}))
    monkeypatch.setattr("sys.stderr", stream := Stream())
    list(map_tasks(square, None, range(3), progress="Models"))
    assert ("Models" in stream.getvalue()) == terminal


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        assert dict(map_tasks(die_once, Counted(tmp_path), range(20), client)) == SQUARES
        assert (tmp_path / "died").exists()
        assert unpackings(tmp_path) == {"x"}
