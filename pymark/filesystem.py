"""File names, and writing a file so that it is either whole or as it was."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from pymark.errors import PymarkError

FilePath = str | os.PathLike[str]
_WRITE_BITS = 0o222  # which hold back an administrator too


def as_path(path: Any, argument: str = "path") -> Path:
    """`path` as a `Path`, with `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise PymarkError(f"{argument} is a {type(path).__name__}. Give the name of a file.")
    if not str(path) or "\0" in str(path):
        raise PymarkError(f"{argument} is {str(path)[:200]!r}. Give the name of a file.")
    return Path(os.path.expanduser(path))


def require_writable(path: Path) -> None:
    """Refuse to replace a file that could not, or should not, be written to.

    Replacing asks only for the right to write in the folder, so the file's own is checked here.
    """
    if not os.path.exists(path):
        return
    if not path.is_file():
        raise PymarkError(f"{path} is a folder or a device. Give the name of a file.")
    if not (path.stat().st_mode & _WRITE_BITS and os.access(path, os.W_OK)):
        raise PymarkError(f"{path} is read-only. Choose another name, or make it writable.")
    with _unless_held_open(path):
        os.close(os.open(path, os.O_WRONLY))


@contextlib.contextmanager
def _unless_held_open(path: Path) -> Iterator[None]:
    """Windows denies access to a file that another program has open."""
    try:
        yield
    except PermissionError as error:
        raise PymarkError(
            f"{path} cannot be replaced: {error.strerror or error}. If it is open in Excel or "
            "another program, close it there. Otherwise choose another name."
        ) from error


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file, which takes the place of `path` only once it is complete and on the disk."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        require_writable(path)
        with draft.open("xb") as file:
            if target.exists():
                with contextlib.suppress(OSError):  # some file systems have no permissions
                    shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        with _unless_held_open(path):
            os.replace(draft, target)
    except OSError as error:
        raise PymarkError(
            f"{path} cannot be written: {error.strerror or error}. Check that its folder exists, "
            "is yours to write in and has room."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_whole(content: bytes, path: Path, overwrite: bool = True) -> None:
    """Write `content`; a failure leaves what was there."""
    if os.path.lexists(path) and not overwrite:
        raise PymarkError(f"{path} exists. Choose another name, or give overwrite=True.")
    with replacing(path) as file:
        file.write(content)
