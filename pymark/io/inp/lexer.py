"""The lexer of MARK's files: comments out, statements with their line numbers."""

import re
from typing import NamedTuple

from pymark.errors import PymarkError, listing, warn
from pymark.io.tables.decoding import line_at

# An unclosed comment matches to the end of the text, which keeps the search linear.
COMMENT = re.compile(r"/\*(.*?)(\*/|\Z)", re.DOTALL)


class Statement(NamedTuple):
    """What stands before a `;`, trimmed. Line breaks inside it are kept."""

    text: str
    line: int
    ended: bool = True  # False for what follows the last `;`


def split_statements(text: str, source: str) -> list[Statement]:
    """The statements of a file that are not empty; `source` names the file in messages."""
    return statements_of(strip_comments(text, source))


def statements_of(text: str) -> list[Statement]:
    """The statements of text that has no comments."""
    statements = []
    line = 1
    pieces = text.split(";")
    for piece in pieces:
        if trimmed := piece.strip():
            start = line + piece.count("\n", 0, piece.find(trimmed[0]))
            statements.append(Statement(trimmed, start))
        line += piece.count("\n")
    if pieces[-1].strip():
        statements[-1] = statements[-1]._replace(ended=False)
    return statements


def strip_comments(text: str, source: str) -> str:
    """The text with a blank for each `/* comment */`, and every line where it was."""
    swallowing: list[int] = []

    def blank(comment: re.Match[str]) -> str:
        body, close = comment.groups()
        if not close:
            raise PymarkError(
                f"{source}, line {line_at(text, comment.start())}: this comment is never "
                "closed. End it with */."
            )
        if ";" in body and "/*" in body[body.index(";") :]:
            swallowing.append(comment.start())
        return " " + "\n" * body.count("\n")

    stripped = COMMENT.sub(blank, text)
    if (stray := stripped.find("*/")) >= 0:
        raise PymarkError(
            f"{source}, line {line_at(stripped, stray)}: */ closes no comment. "
            "Begin the comment with /*; comments cannot be nested."
        )
    if swallowing:
        lines = listing((line_at(text, start) for start in swallowing[:9]), 8)
        warn(
            f"{source}, line {lines}: a comment runs on over a ';' into the next comment, so "
            "what lies between was not read. If that is data, close the comment with */."
        )
    return stripped


def comments_by_line(text: str) -> dict[int, str]:
    """The first comment that ends on each line."""
    comments: dict[int, str] = {}
    line, position = 1, 0
    for comment in COMMENT.finditer(text):
        line += text.count("\n", position, comment.end())
        position = comment.end()
        comments.setdefault(line, comment.group(1).strip())
    return comments
