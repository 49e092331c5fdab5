"""The comments in which `write_inp` records what the .inp format has no place for."""

import json
import re
from typing import Any

from pymark.errors import PymarkError

STUDY_NOTES = ("time_intervals", "begin_time", "nocc", "strata_labels")
_NOTE = re.compile(r"^/\* pymark (\w+): (.*) \*/[ \t]*$", re.MULTILINE)


def note(key: str, value: Any) -> str:
    """One comment line. Nothing in it can end the comment or look like the end of a record."""
    text = json.dumps(value, default=_plain).replace("*", r"\u002a").replace(";", r"\u003b")
    return f"/* pymark {key}: {text} */"


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read_notes(text: str, source: str) -> dict[str, Any]:
    """The values of a file's notes, by key."""
    notes = {}
    for key, value in _NOTE.findall(text) if "/* pymark " in text else []:
        try:
            notes[key] = json.loads(value)
        except (ValueError, RecursionError):
            raise PymarkError(
                f"{source}: the comment '/* pymark {key}: ... */' is damaged. Delete it."
            ) from None
    return notes
