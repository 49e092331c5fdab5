"""What the readers of MARK's and MSSRVRCV's input files have in common."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from pymark.design.matrix_expressions import as_number
from pymark.errors import PymarkError, unknown
from pymark.io.inp.lexer import Statement

_COUNT = re.compile(r"[0-9]{1,15}")
_INTEGER = re.compile(r"[-+]?[0-9]{1,15}")


class Reader:
    """The statements of a file, taken in turn, and errors that name their line."""

    def __init__(self, statements: list[Statement], source: str) -> None:
        self.source = source
        self._left = statements[::-1]

    def __iter__(self) -> Iterator[Statement]:
        while self._left:
            yield self._left.pop()

    def where(self, statement: Statement) -> str:
        return f"{self.source}, line {statement.line}"

    def error(self, statement: Statement, message: str) -> PymarkError:
        return PymarkError(f"{self.where(statement)}: {message}")

    def unsupported(self, statement: Statement) -> PymarkError:
        return self.error(
            statement,
            f"the statement {brief(statement)} is not supported here. Correct or remove it, and "
            "check the number of rows before it.",
        )

    @contextmanager
    def at(self, statement: Statement | None) -> Iterator[None]:
        """Name the file, and the statement's line, in any error that is raised."""
        try:
            yield
        except PymarkError as error:
            where = self.source if statement is None else self.where(statement)
            error.args = (f"{where}: {error}",)
            raise

    def peek(self) -> Statement | None:
        return self._left[-1] if self._left else None

    def take(self, count: int, header: Statement) -> list[Statement]:
        """The statements that a header announces."""
        if count > len(self._left):
            raise self.error(
                header,
                f"{brief(header)} needs {count} more statements, but the file ends after "
                f"{len(self._left)}. Check the count, and that the file is whole.",
            )
        return [self._left.pop() for _ in range(count)]

    def options(self, statement: Statement, skip: int, known: Collection[str]) -> "Options":
        """The `key` and `key=value` words of a statement, after its first `skip` words."""
        options = Options(self, statement)
        text = " ".join(statement.text.split()).replace(" =", "=").replace("= ", "=")
        for word in text.split()[skip:]:
            key, _, value = word.partition("=")
            if key.lower() not in known:
                raise self.error(statement, str(unknown("or unsupported option", key[:80], known)))
            options[key.lower()] = value
        return options

    def count(self, statement: Statement, what: str, text: str, least: int = 0) -> int:
        if not _COUNT.fullmatch(text) or int(text) < least:
            raise self.error(
                statement, f"{what} is {text[:40]!r}. Give a whole number of at least {least}."
            )
        return int(text)

    def numbers(self, statement: Statement, skip: int = 0) -> list[float]:
        values = []
        for word in statement.text.split()[skip:]:
            if (value := as_number(word)) is None:
                raise self.error(statement, f"{word[:40]!r} is no number. Look for a missing ';'.")
            values.append(value)
        return values

    def pim_row(self, statement: Statement, length: int, title: str) -> list[int]:
        words = statement.text.split()
        if len(words) != length or not all(map(_INTEGER.fullmatch, words)):
            raise self.error(
                statement,
                f"this row of the PIM {title} should hold {length} indices, but is "
                f"{brief(statement)}. Look for a missing index, row or ';'.",
            )
        return list(map(int, words))

    def matrix_rows(self, header: Statement, n_rows: int, n_columns: int) -> list[Statement]:
        rows = self.take(n_rows, header)
        for row in rows:
            if len(row.text.split()) != n_columns:
                raise self.error(
                    row,
                    f"the design matrix has {n_rows} rows of {n_columns} cells, but here is "
                    f"{brief(row)}. Look for a missing cell, row or ';'.",
                )
        return rows


class Options(dict[str, str]):
    """A statement's options, by their names in lower case."""

    def __init__(self, reader: Reader, statement: Statement) -> None:
        super().__init__()
        self.reader, self.statement = reader, statement

    def count(self, key: str, default: int | None = None, least: int = 1) -> int:
        if key in self:
            return self.reader.count(self.statement, key, self[key], least)
        if default is None:
            raise self.reader.error(self.statement, f"the option {key}= is missing. Add it.")
        return default


def brief(statement: Statement) -> str:
    """The start of a statement, quoted."""
    text = " ".join(statement.text[:200].split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def first_words(statement: Statement, count: int = 2) -> str:
    """In lower case, with one blank between them."""
    return " ".join(statement.text.split(None, count)[:count]).lower()
