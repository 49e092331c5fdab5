"""The zip file of an archive: a JSON manifest, and the arrays that it refers to."""

import contextlib
import io
import json
import math
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pymark import limits
from pymark.archive.packing import ARRAY_KINDS, Packer, unpack
from pymark.errors import PymarkError, listing, warn
from pymark.filesystem import replacing

FORMAT, VERSION = "pymark archive", 2
MANIFEST = "manifest.json"


def write_archive(path: Path, content: dict[str, Any]) -> None:
    packer = Packer()
    header = {"format": FORMAT, "version": VERSION, "written_by": f"pymark {release()}"}
    manifest = json.dumps(header | {"content": packer.pack(content)}, allow_nan=False).encode()
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, True, 1) as zipped,
    ):
        zipped.writestr(MANIFEST, manifest)
        for number, array in enumerate(packer.arrays):
            buffer = io.BytesIO()
            np.lib.format.write_array(buffer, np.asarray(array, order="C"), (1, 0), False)
            zipped.writestr(f"arrays/{number}.npy", buffer.getbuffer())
        _check_sizes(zipped)  # never write what could not be read
    if packer.as_text:
        warn(f"{path} keeps values of type {listing(sorted(packer.as_text))} only as text.")


def read_archive(path: Path) -> dict[str, Any]:
    """The content that `write_archive` was given, with the file's `version` and `written_by`."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise PymarkError(f"{path} cannot be opened: {error.strerror}. Check the name.") from error
    with file, reading(path):
        if file.read(2) != b"PK":
            raise PymarkError("It is not a pymark archive. For data files, use read_histories.")
        with zipfile.ZipFile(file) as zipped:
            manifest = _manifest(zipped)
            # Each array is taken once, so that a small file cannot grow by repeating one.
            members = {member.filename: member for member in zipped.infolist()}
            content = unpack(
                manifest["content"], lambda n: _array(_read(zipped, members.pop(f"arrays/{n}.npy")))
            )
        return content | {"version": manifest["version"], "written_by": str(manifest["written_by"])}


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever an unsound file causes into an error that names the file."""
    try:
        yield
    except PymarkError as error:
        raise PymarkError(f"{path} cannot be loaded. {error}") from error
    except Exception as error:
        raise PymarkError(
            f"{path} is damaged ({type(error).__name__}: {str(error)[:200]}). Use another copy, "
            "or fit and save again."
        ) from error


@cache
def release() -> str:
    from importlib import metadata

    try:
        return metadata.version("pymark-jax")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _check_sizes(zipped: zipfile.ZipFile) -> None:
    limits.ARCHIVE_BYTES.check(sum(member.file_size for member in zipped.infolist()))
    limits.MANIFEST_BYTES.check(zipped.getinfo(MANIFEST).file_size)


def _manifest(zipped: zipfile.ZipFile) -> dict[str, Any]:
    manifest = {}
    if MANIFEST in zipped.namelist():
        _check_sizes(zipped)
        manifest = json.loads(_read(zipped, zipped.getinfo(MANIFEST)))
    if manifest.get("format") != FORMAT:
        raise PymarkError("It is a zip file, but not a pymark archive. Give one made by `save`.")
    if manifest["version"] > VERSION:
        raise PymarkError(
            f"It is a version {manifest['version']} archive, from a newer release; this one reads "
            f"up to version {VERSION}. Upgrade with: pip install --upgrade pymark-jax"
        )
    if manifest["version"] not in range(1, VERSION + 1):
        raise ValueError(f"there is no version {manifest['version']}")
    return manifest


def _read(zipped: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than the member's declared size; only these two methods can be held to that."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} has an unknown compression")
    with zipped.open(member) as stream:
        return stream.read(member.file_size + 1)


def _array(raw: bytes) -> np.ndarray:
    """Unlike `np.load`, this allocates nothing on the word of the header."""
    stream = io.BytesIO(raw)
    np.lib.format.read_magic(stream)
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in ARRAY_KINDS or by_column:
        raise ValueError(f"an array holds {dtype}, not rows of numbers")
    if math.prod(shape) * dtype.itemsize != len(raw) - stream.tell():
        raise ValueError("an array is not of the size that it declares")
    flat = np.frombuffer(raw, dtype, offset=stream.tell())
    return flat.reshape(shape).astype(dtype.newbyteorder("="))
