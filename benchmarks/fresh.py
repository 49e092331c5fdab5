"""One job in a process of its own: the only way to see import, compile time and memory.

The process can also be given another copy of pymark, so a job uses only released names.
"""

import json
import os
import pickle
import runpy
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
NAN = float("nan")


class Measured(NamedTuple):
    """Seconds, megabytes, and the numbers that the job gave. NaN if it ran out of time."""

    importing: float = NAN
    first: float = NAN
    later: float = NAN  # the best of the repeats
    memory: float = NAN
    answer: Any = NAN
    process: float = NAN


def measure(
    job: str,
    *arguments: Any,
    repeats: int = 3,
    cache: str = "off",
    package: Path = ROOT,
    limit: float | None = None,
) -> Measured:
    """Time one of the `JOBS`, with the pymark that is in the folder `package`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "job")
        path.write_bytes(pickle.dumps((job, arguments, repeats)))
        # As in an installed package, the modules are not compiled to bytecode at every start.
        settings = {"PYTHONPATH": str(package), "PYTHONDONTWRITEBYTECODE": ""}
        start = time.perf_counter()
        try:
            done = subprocess.run(
                [sys.executable, "-P", __file__, str(path)],
                env={**os.environ, **settings, "PYMARK_CACHE_DIR": cache},
                stdout=subprocess.PIPE,
                check=True,
                timeout=limit,
            )
        except subprocess.TimeoutExpired:
            return Measured()
    return Measured(*json.loads(done.stdout.splitlines()[-1]), time.perf_counter() - start)


def _fit(pm: Any, frame: Any, arguments: dict[str, Any], shown: bool = False) -> list[float]:
    fit = pm.mark(frame, **arguments)
    assert fit.converged
    assert len(str(fit) if shown else fit.beta)
    return [fit.neg2lnl]


def _set(pm: Any, frame: Any, arguments: dict[str, Any]) -> list[float]:
    return sorted(pm.mark_wrapper(frame, **arguments).table["neg2lnl"])


def _resampled_sets(pm: Any, frame: Any, arguments: dict[str, Any], times: int) -> list[float]:
    samples = (frame.sample(frac=1, replace=True, random_state=seed) for seed in range(times))
    return [pm.mark_wrapper(each, **arguments)[0].neg2lnl for each in samples]


def _script(pm: Any, path: str, words: list[str], answer: str) -> list[float]:
    sys.argv = [path, *words]
    return [float(each) for each in eval(answer, runpy.run_path(path))]


def _input(pm: Any, path: str) -> list[float]:
    return [pm.read_mark_input(path).fit().neg2lnl]


def _posterior(pm: Any, frame: Any, arguments: dict[str, Any]) -> list[float]:
    return pm.sample(frame, **arguments).random["ess"].tolist()


JOBS: dict[str, Callable[..., list[float]]] = {
    "fit": _fit,
    "set": _set,
    "resampled sets": _resampled_sets,
    "script": _script,
    "input": _input,
    "posterior": _posterior,
}


def _peak_megabytes() -> float:
    # On Linux, ru_maxrss would start from the peak of the parent process.
    if not (status := Path("/proc/self/status")).exists():
        return NAN
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def _main(path: str) -> None:
    start = time.perf_counter()
    import pymark as pm

    imported = time.perf_counter() - start
    warnings.simplefilter("ignore", pm.PymarkWarning)
    job, arguments, repeats = pickle.loads(Path(path).read_bytes())
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        answer = JOBS[job](pm, *arguments)
        seconds.append(time.perf_counter() - start)
    later = min(seconds[1:], default=NAN)
    print(json.dumps([imported, seconds[0], later, _peak_megabytes(), answer]))


if __name__ == "__main__":
    _main(sys.argv[1])
