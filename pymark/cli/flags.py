"""The forms that the values of flags take."""

import argparse
import csv
import re
from collections.abc import Callable, Sequence
from typing import Any

FITTING = ("chat", "ess", "level", "starts", "device")


def unquoted(arguments: Sequence[str]) -> list[str]:
    """The arguments without the single quotes around them, which cmd.exe passes on."""
    return [re.sub(r"^(--[\w-]+=)?'(.*)'$", r"\1\2", argument) for argument in arguments]


def words(text: str) -> list[str]:
    """A list with commas between its items; one that holds a comma goes in double quotes."""
    try:
        return [word.strip() for word in next(csv.reader([text], skipinitialspace=True))]
    except csv.Error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list on one line") from None


def numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers like 0,0,1") from None


def label(text: str) -> Any:
    """A number where the text is one."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def column(text: str) -> str | int:
    """A name, or a position."""
    return int(text) if text.isdecimal() else text


def each(read: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def items(text: str) -> list[Any]:
        return [read(word) for word in words(text)]

    return items


def named(read: Callable[[str], Any], example: str) -> Callable[[str], tuple[str, Any]]:
    """NAME=VALUE."""

    def pair(text: str) -> tuple[str, Any]:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value) or "~" in name:
            raise argparse.ArgumentTypeError(f"write {text!r} in the form '{example}'")
        return name, read(value)

    return pair


def add_fitting_flags(group: Any) -> None:
    group.add_argument("--chat", type=float, metavar="X", help="the variance inflation factor")
    group.add_argument("--ess", type=label, metavar="N", help="AICc's sample size, or 'animals'")
    group.add_argument("--level", type=float, metavar="X", help="of the intervals; default 0.95")
    group.add_argument("--starts", type=int, metavar="N", help="how many starting points to try")
    group.add_argument("--device", metavar="NAME", help="cpu, gpu or gpu:1")


def given(options: argparse.Namespace, names: Any) -> dict[str, Any]:
    """Those of the named options that the user set."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}
