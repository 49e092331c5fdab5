"""The `pymark` command. Each subcommand is a module with `add_parser`, which sets `handler`."""

import argparse
import contextlib
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import NoReturn

from pymark.archive.container import release
from pymark.cli import convert, demo, fit_command, flags, rmark, run
from pymark.errors import PymarkError, warnings_to

_COMMANDS = (fit_command, run, convert, rmark, demo)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pymark: error: {message}. See `{self.prog} --help`.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or those of the process, and give its exit status."""
    parser = _Parser(prog="pymark", description="Fit capture-recapture models.")
    parser.add_argument("--version", action="version", version=f"pymark {release()}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.add_parser(subparsers)
    given = flags.unquoted(sys.argv[1:] if arguments is None else arguments)
    if any(re.match(r"'[^']*=", argument) for argument in given):
        parser.error("a value in single quotes was cut short, as cmd.exe does. Use double quotes")
    options = parser.parse_args(given)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label may not fit the console
    with warnings_to(_show_warning), _unwinding_when_terminated():
        try:
            status = options.handler(options)
            sys.stdout.flush()
        except BrokenPipeError:  # as under `| head`; Python would flush again on leaving
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (PymarkError, OSError) as error:
            return _fail(str(error), 1)
        except MemoryError:
            return _fail("Out of memory. Fit a simpler model, or fewer at a time.", 1)
        except KeyboardInterrupt:
            return _fail("Interrupted.", 130)
    return status or 0


@contextlib.contextmanager
def _unwinding_when_terminated() -> Iterator[None]:
    """Leave by an exception on SIGTERM, so that workers are ended and drafts of files removed."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _show_warning(message: str) -> None:
    print(f"pymark: warning: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(f"pymark: error: {message}", file=sys.stderr)
    return status
