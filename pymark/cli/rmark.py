"""`pymark rmark-path` and `pymark rmark-stop`: the program `mark` that RMark calls."""

import argparse
import hashlib
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path
from typing import Any

from platformdirs import user_data_dir

from pymark.errors import PymarkError
from pymark.filesystem import as_path, write_whole
from pymark_client import resident

_OURS = b"pymark_client"  # which every launcher names


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "rmark-path", help="print a folder whose `mark` lets RMark fit with pymark"
    )
    parser.add_argument("--folder", metavar="FOLDER", help="where to put it, if not in your data")
    parser.set_defaults(handler=print_path)
    parser = subparsers.add_parser("rmark-stop", help="stop the process that `mark` keeps running")
    parser.set_defaults(handler=stop)


def print_path(options: argparse.Namespace) -> None:
    print(make_launcher(None if options.folder is None else as_path(options.folder, "--folder")))


def stop(options: argparse.Namespace) -> None:
    count = resident.stop_all()
    print(f"Stopped {count} resident process{'es' * (count != 1)}.")


def make_launcher(folder: Path | None = None) -> Path:
    """The folder of a `mark` that runs this installation. A real MARK is never replaced."""
    if folder is None:
        installation = hashlib.sha256(repr((sys.prefix, resident.HOME)).encode()).hexdigest()[:8]
        folder = Path(user_data_dir("pymark-jax", appauthor=False), f"rmark-{installation}")
    if sys.platform == "win32":
        path, content = folder / "mark.exe", _windows_launcher().read_bytes()
    else:
        script = f'#!/bin/sh\nexec {shlex.join(resident.PROGRAM)} "$@"\n'
        path, content = folder / "mark", script.encode(errors="surrogateescape")
    folder.mkdir(parents=True, exist_ok=True)
    if (present := path.read_bytes() if path.exists() else None) != content:
        if present is not None and _OURS not in present:
            raise PymarkError(f"{path} is another program. Choose another --folder.")
        write_whole(content, path)
    path.chmod(0o755)
    return folder.absolute()


def _windows_launcher() -> Path:
    """RMark looks only for an .exe, and the installer made one for the script `pymark-mark`."""
    schemes = (sysconfig.get_default_scheme(), sysconfig.get_preferred_scheme("user"))
    places = [Path(sysconfig.get_path("scripts", each), "pymark-mark.exe") for each in schemes]
    if found := next(filter(Path.exists, places), None) or shutil.which("pymark-mark.exe"):
        return Path(found)
    raise PymarkError("pymark-mark.exe is missing. Install pymark again with pip.")
