"""The error and the warning that pymark raises, and the phrases its messages share."""

import contextlib
import difflib
import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any

# A cached property puts a frame of functools between two of the package.
_NOT_THE_USERS = (os.path.dirname(__file__) + os.sep, functools.__file__)
_listener: ContextVar[Callable[[str], Any] | None] = ContextVar("listener", default=None)


class PymarkError(ValueError):
    """Bad data or a bad model. The message names the cause and the remedy."""


class PymarkWarning(UserWarning):
    """Something that a user must know about a result that was still returned."""


def warn(message: str) -> None:
    """Raise a `PymarkWarning` that points at the user's own line."""
    if listener := _listener.get():
        listener(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PymarkWarning, stacklevel=level)


@contextlib.contextmanager
def warnings_to(listener: Callable[[str], Any]) -> Iterator[None]:
    """Hand what `warn` is given in this thread to `listener`, in place of raising it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def foreign_warnings_ignored() -> Iterator[None]:
    """Ignore other libraries' warnings in this thread alone.

    The standard way swaps the filters of the whole process, and threads that overlap put back
    each other's. This adds one filter, whose category matches nothing in another thread.
    """
    threads = {threading.get_ident()}

    class MatchesHere(type):
        def __subclasscheck__(cls, category: type) -> bool:
            return threading.get_ident() in threads and not issubclass(category, PymarkWarning)

    class Foreign(Warning, metaclass=MatchesHere):
        pass

    warnings.simplefilter("ignore", Foreign)
    try:
        yield
    finally:
        threads.clear()  # the filter may since have been copied
        filters: Any = warnings.filters
        with contextlib.suppress(ValueError):
            filters.remove(("ignore", None, Foreign, None, 0))


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The items joined by commas, cut short after `most` of them."""
    texts = [str(item) for item in items]
    if len(texts) <= most:
        return ", ".join(texts)
    return f"{', '.join(texts[:most])} and {len(texts) - most} more"


def unknown(kind: str, name: Any, choices: Iterable[Any]) -> PymarkError:
    """The error for a name that is not among the choices, with the nearest one suggested."""
    by_folded = {_folded(choice): str(choice) for choice in choices}
    near = difflib.get_close_matches(_folded(name), by_folded, n=1)
    hint = f" Did you mean {by_folded[near[0]]!r}?" if near else ""
    known = f" Choose from: {listing(by_folded.values(), 40)}." if by_folded else ""
    return PymarkError(f"Unknown {kind} {name!r}.{hint}{known}")


def _folded(name: Any) -> str:
    # The case stays as a tie-break, so that `time` and `Time` remain two choices.
    text = str(name).replace(".", "_")
    return text.lower() + ("^" if text[:1].isupper() else "")


def refuse_unknown(kind: str, names: Iterable[Any], choices: Iterable[Any]) -> None:
    """Raise `unknown` for the first name that is not among the choices."""
    choices = list(choices)
    for name in names:
        if name not in choices:
            raise unknown(kind, name, choices)
