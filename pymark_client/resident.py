"""Finding, starting and stopping the resident process.

It leaves a card in the user's private folder, with its address and a random key. Each end proves
that it has read the key before anything else is said.
"""

import contextlib
import hashlib
import json
import os
import socket
import stat
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Connection
from typing import Any

from pymark_client import exchange

FOLDER_VARIABLE = "PYMARK_RUNTIME_DIR"
HOME = os.path.dirname(os.path.abspath(__file__))
# With -P, no file in R's working folder can stand in for a module.
PROGRAM = [sys.executable, "-P", os.path.join(HOME, "__main__.py")]
LOST = (OSError, EOFError, AuthenticationError)
_READ_AT_START = ("PYMARK_CACHE_DIR", "PYTHONPATH", "JAX_", "XLA_", "CUDA_")
_STARTING_SECONDS = 20


def private_folder() -> str:
    """The folder of cards and sockets. Raises `OSError` if anyone else could enter it."""
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder:
        if sys.platform == "win32":
            base, name = os.environ.get("LOCALAPPDATA", ""), "pymark-resident"
        else:
            base, name = os.environ.get("XDG_RUNTIME_DIR", ""), f"pymark-{os.getuid()}"
        usable = os.path.isdir(base) and os.access(base, os.W_OK)
        folder = os.path.join(base if usable else tempfile.gettempdir(), name)
    folder = os.path.abspath(os.path.expanduser(folder))
    os.makedirs(folder, mode=0o700, exist_ok=True)
    if sys.platform != "win32":
        found = os.lstat(folder)
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
            raise OSError(f"{folder} is not a folder that only you can open")
    return folder


def _digest(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]


def _card_path() -> str:
    """Each installation, and each setting that a running process cannot change, has its own."""
    settings = sorted(each for each in os.environ.items() if each[0].startswith(_READ_AT_START))
    name = _digest((socket.gethostname(), sys.prefix, HOME, settings))
    return os.path.join(private_folder(), f"{name}.card")


def code_version() -> str:
    """Changes when pymark is upgraded or edited, or a package is installed beside it."""

    def files(folder: str) -> Iterator[tuple[str, int, int]]:
        for entry in os.scandir(folder):
            if entry.name.endswith(".py"):
                yield entry.path, entry.stat().st_mtime_ns, entry.stat().st_size
            elif entry.name != "__pycache__" and entry.is_dir():
                yield from files(entry.path)

    own = [*files(HOME), *files(os.path.join(os.path.dirname(HOME), "pymark"))]
    libraries = [each for each in sys.path if each.endswith("-packages") and os.path.isdir(each)]
    return _digest((sys.version, sorted(own), [os.stat(each).st_mtime_ns for each in libraries]))


def read_card(path: str) -> dict[str, Any]:
    """Empty if there is none."""
    try:
        with open(path, encoding="utf-8") as file:
            return dict(json.load(file))
    except (OSError, ValueError, TypeError):
        return {}


def _reach(card: dict[str, Any]) -> Connection:
    if not card.keys() >= {"address", "key"}:
        raise OSError("it left no address")
    family = "AF_PIPE" if sys.platform == "win32" else "AF_UNIX"
    return Client(card["address"], family, authkey=card["key"].encode())


def connect() -> Connection:
    """To a server that runs today's code, which is started if need be."""
    path, version = _card_path(), code_version()
    with _alone(path):
        if (card := read_card(path)).get("version") == version:
            with contextlib.suppress(*LOST):
                return _reach(card)
        _stop(path)
        _start(path, version)
        return _reach(read_card(path))


def stop_all() -> int:
    """Stop this user's servers, of every installation, and say how many there were."""
    cards = [each.path for each in os.scandir(private_folder()) if each.name.endswith(".card")]
    stopped = 0
    for path in cards:
        with _alone(path):
            stopped += _stop(path)
    return stopped


def _stop(path: str) -> bool:
    card = read_card(path)
    try:
        with _reach(card) as connection:
            exchange.ask_to_stop(connection)
        return True
    except LOST:  # it was killed, and could not tidy up
        socket_file = os.path.basename(card.get("address", ""))
        for left in (path, os.path.join(os.path.dirname(path), socket_file)):
            with contextlib.suppress(OSError):
                os.unlink(left)
        return False


def _start(path: str, version: str) -> None:
    """The server outlives R, so it must hold none of R's streams, folder or terminal."""
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
    with open(log_path := f"{path.removesuffix('.card')}.log", "wb") as log:
        server = subprocess.Popen(
            [*PROGRAM, "--serve", path, version],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=os.path.dirname(path),
            **apart,
        )
    deadline = time.monotonic() + _STARTING_SECONDS
    while read_card(path).get("version") != version:
        if server.poll() is not None or time.monotonic() > deadline:
            server.kill()
            raise OSError(f"it did not start; see {log_path}")
        time.sleep(0.01)
    server.returncode = 0  # or Python would warn that it is still running


@contextlib.contextmanager
def _alone(path: str) -> Iterator[None]:
    """So that calls which come at once start one server. The lock dies with its holder."""
    with open(f"{path.removesuffix('.card')}.lock", "ab") as file:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield
