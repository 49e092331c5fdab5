import io
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from parallel_tasks import Counted, die, die_once, square

import pymark as pm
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
