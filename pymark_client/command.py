"""`mark i=model.inp o=model.out v=model.vcv`, as RMark calls it."""

import contextlib
import io
import os
import sys
from collections.abc import Sequence

from pymark_client import exchange, resident
from pymark_client.exchange import Answer, Job

IDLE_VARIABLE = "PYMARK_RESIDENT"
_IDLE_SECONDS = 600.0
_USAGE = "usage: mark i=MODEL.inp [o=MODEL.out] [v=MODEL.vcv]"
_UNFINISHED = b"pymark, standing in for Program MARK, was stopped before this fit was done.\n"


def main(arguments: Sequence[str] | None = None) -> int:
    """Gives 0 if the model was fitted, 1 if not, and 2 for a mistake in the arguments."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if {"-v", "--version"} & set(arguments):
        print(_version_line())
        return 0
    files = {key.lower(): name for key, _, name in (each.partition("=") for each in arguments)}
    if not (source := files.get("i")):
        print(f"{_version_line()}\n{_USAGE}", file=sys.stderr)
        return 2
    stem = os.path.splitext(source)[0]
    out, vcv = files.get("o") or f"{stem}.out", files.get("v") or f"{stem}.vcv"
    if len(set(map(os.path.realpath, (source, out, vcv)))) < 3:
        _tell(["The files i=, o= and v= must differ. Give each a name of its own."], urgent=True)
        return 2
    try:
        return _run(source, out, vcv)
    except OSError as error:
        _tell([f"{error.filename or source}: {error.strerror or error}."], urgent=True)
        return 1
    except KeyboardInterrupt:
        return 130


def _version_line() -> str:
    """RMark takes the first number for MARK's version, and cannot load without one."""
    from importlib import metadata

    try:
        release = metadata.version("pymark-jax")
    except metadata.PackageNotFoundError:
        release = "(not installed)"
    return f"This is not Program MARK 11.2 but pymark {release}, which stands in for it."


def _run(source: str, out: str, vcv: str) -> int:
    with open(source, "rb") as file:
        content = file.read()
    # Whatever happens now, RMark finds a failed model, and never the results of an earlier one.
    _write(out, _UNFINISHED)
    with contextlib.suppress(FileNotFoundError):
        os.unlink(vcv)
    settings = {name: value for name, value in os.environ.items() if name.startswith("PYMARK_")}
    answer = _answer(Job(content, os.path.basename(source), settings, _idle_seconds()))
    if answer.vcv:
        _write(vcv, answer.vcv)
    _write(out, answer.out)
    _tell(answer.messages, answer.urgent)
    return 0 if answer.vcv else 1


def _write(path: str, content: bytes) -> None:
    with open(path, "wb") as file:
        file.write(content)


def _idle_seconds() -> float:
    """0 if there is to be no resident process."""
    setting = os.environ.get(IDLE_VARIABLE, "").strip().lower()
    if setting in ("off", "no", "false", "none"):
        return 0.0
    with contextlib.suppress(ValueError):
        if (seconds := float(setting or _IDLE_SECONDS)) >= 0:
            return seconds
    _tell([f"{IDLE_VARIABLE} is {setting!r}, and is ignored. Give 'off' or a number of seconds."])
    return _IDLE_SECONDS


def _answer(job: Job) -> Answer:
    if job.idle:
        for _ in range(2):  # a server may be killed, or leave, just as it is asked
            try:
                with resident.connect() as connection:
                    return exchange.ask(connection, job)
            except resident.LOST as error:
                reason = str(error) or "it ended without an answer"
        _tell(
            [
                f"There is no resident process ({reason}), so this model takes some seconds "
                f"longer. Set {resident.FOLDER_VARIABLE} to a private folder with a short path, "
                f"or {IDLE_VARIABLE} to off."
            ]
        )
    return exchange.fit_here(job)


def _tell(messages: list[str], urgent: bool = False) -> None:
    """With `silent=TRUE` RMark discards standard error, but not standard output."""
    stream = sys.stderr
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if urgent and os.path.samestat(os.fstat(stream.fileno()), os.stat(os.devnull)):
            stream = sys.stdout
    for message in messages:
        print(f"pymark: {message}", file=stream, flush=True)
