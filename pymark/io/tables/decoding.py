"""Files to bytes, and bytes to clean text."""

import codecs
import difflib
import io
import os
import re
import unicodedata
from pathlib import Path

from pymark.errors import PymarkError, warn
from pymark.filesystem import FilePath, as_path
from pymark.io.tables.code_pages import decode_legacy
from pymark.limits import FILE_BYTES

# UTF-32 comes first: its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = ("\ufeff", "\u200b", "\x1a")
_PADDING = re.compile(r"(?<!\x00)\x00++(?=[\s,;\"]|\Z)")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # left in text that was saved from a terminal
_BINARY = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_CONFLICT_EDGE = re.compile(r"^(<{7}|>{7})( |$)", re.MULTILINE)
_CONFLICT_MARKER = re.compile(r"^(<{7}|={7}|>{7})( |$)", re.MULTILINE)


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file, with `\\n` line ends. Warns when a code page had to be guessed."""
    text, doubt = decode(read_bytes(path), file_name(path), encoding)
    if doubt:
        warn(doubt)
    return text


def file_name(path: FilePath) -> str:
    """The name by which messages call a file."""
    return as_path(path).name


def read_bytes(path: FilePath) -> bytes:
    """The content of a file that is within the size limit."""
    file = as_path(path)
    try:
        if file.is_dir():
            raise PymarkError(f"{file} is a folder. Name a file in it.")
        FILE_BYTES.check(file.stat().st_size, file.name)
        with file.open("rb") as stream:
            data = read_limited(stream, file.name)
    except FileNotFoundError:
        raise PymarkError(f"There is no file {file}. {_nearest_file(file)}") from None
    except PermissionError:
        raise PymarkError(
            f"{file} cannot be read: permission denied. If it is open in Excel or another program, "
            "close it there; otherwise check that you may read it."
        ) from None
    except PymarkError:
        raise
    except (OSError, ValueError) as error:
        raise PymarkError(f"Cannot read {str(file)[:200]!r}: {error}.") from None
    if file.name.startswith("~$") and len(data) < 1000:
        raise PymarkError(
            f"{file.name} is the lock that Excel keeps while a workbook is open. "
            f"Read {file.name[2:]} itself."
        )
    return data


def read_limited(stream: io.BufferedIOBase, source: str) -> bytes:
    """All of a stream whose length is not known beforehand, up to the size limit."""
    chunks, size = [], 0
    while chunk := stream.read(1 << 22):
        size += len(chunk)
        FILE_BYTES.check(size, source)
        chunks.append(chunk)
    return b"".join(chunks)


def _nearest_file(file: Path) -> str:
    try:
        names = {name.lower(): name for name in os.listdir(file.parent)}
    except OSError:
        return f"The folder {file.parent} does not exist either."
    near = difflib.get_close_matches(file.name.lower(), names, n=1, cutoff=0.75)
    return f"Did you mean {names[near[0]]!r}?" if near else f"Looked in {file.parent.resolve()}."


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """Clean text, and a message if its code page is a guess (else an empty one)."""
    doubt = ""
    chosen = _unicode_encoding(data) if encoding is None else encoding
    try:
        text = data.decode(chosen or "utf-8")
    except (LookupError, TypeError):
        raise PymarkError(
            f"Unknown encoding {encoding!r}. Usual ones are 'utf-8', 'cp1252' and 'mac_roman'."
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if chosen:
            raise PymarkError(
                f"{source}, line {line}: the text is not valid {chosen}. "
                "Give the right `encoding`, or save the file again as UTF-8."
            ) from None
        text, guess, example = decode_legacy(data)
        doubt = (
            f"{source} is not UTF-8, so it was read as {guess}, which gives {example!r}. "
            "If that is misspelt, give `encoding`."
        )
    return _cleaned(text, source), doubt


def _unicode_encoding(data: bytes) -> str | None:
    """The wide encoding that a byte-order mark, or a zero in every other byte, reveals."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _cleaned(text: str, source: str) -> str:
    # A doubled carriage return is what Python's csv module leaves on Windows.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\xa0", " ")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
    if "\x00" in text:
        text = _PADDING.sub("", text)
    if found := _BINARY.search(text):
        raise PymarkError(
            f"{source}, line {line_at(text, found.start())}: the control character "
            f"{found.group()!r} shows that this is not a text file, or a damaged one. "
            "Export the data again as CSV."
        )
    _refuse_merge_conflict(text, source)
    return unicodedata.normalize("NFC", text)


def _refuse_merge_conflict(text: str, source: str) -> None:
    # A row of equals signs alone may just underline a title.
    edged = ("<<<<<<<" in text or ">>>>>>>" in text) and _CONFLICT_EDGE.search(text)
    if edged and (marker := _CONFLICT_MARKER.search(text)):
        raise PymarkError(
            f"{source}, line {line_at(text, marker.start())}: {marker.group(1)!r} marks an "
            "unresolved merge conflict, so the file holds two versions of the data. "
            "Keep one and delete the markers."
        )


def line_at(text: str, position: int) -> int:
    """The line, counted from 1, that holds a position in the text."""
    return text.count("\n", 0, position) + 1
