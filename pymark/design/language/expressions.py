"""The variables and expressions of a formula, read by R's grammar.

An expression becomes a tree of numbers, quoted text and the entries of `functions`. No text of the
user's is run, so a formula from a file cannot run code.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymark.design.language.functions import BINARY, FITTED, FUNCTIONS, UNARY
from pymark.design.language.transforms import BASES
from pymark.errors import PymarkError, refuse_unknown, unknown

_LARGEST_BASIS = 100
_DEEPEST = 50
_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |`(?P<quoted>[^`]+)`
    |(?P<name>{_NAME})
    |(?P<text>"[^"\\]*"|'[^'\\]*')
    |(?P<operator>%in%|%/%|%%|\*\*|[<>=!]=|&&|\|\||[-+*/^<>&|!=(),:]))""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
_LOGICAL = {"TRUE": True, "FALSE": False, "True": True, "False": False}
_SWITCHES = ("raw", "center", "scale", "intercept")  # where T and F are no variables
_KEYWORDS = (*_SWITCHES, "degree", "df", "knots", "base", "digits", "test", "yes", "no")
_TIGHT = ("^", "/", ":", "%%", "%/%", "(", ")", "!")


class _Variable(NamedTuple):
    place: int


@dataclass(frozen=True, eq=False)
class _Call:
    """A function or operator. Each argument is a constant, a `_Variable` or a `_Call`."""

    name: str
    arguments: tuple[Any, ...]
    keywords: tuple[tuple[str, Any], ...] = ()


State = dict[_Call, dict[str, Any]]  # what each fitted call has learnt from the data


@dataclass(frozen=True, eq=False)
class Expression:
    """One factor of a formula.

    Attributes:
        label: Its text as R prints it.
        variables: The names that it uses.
        tree: None for a bare variable.
        is_fitted: It learns something from all rows together, such as a mean.
        converted: The variables that stand alone in `as.numeric` or `as.integer`.
    """

    label: str
    variables: tuple[str, ...]
    tree: Any = None
    is_fitted: bool = False
    is_offset: bool = False
    converted: frozenset[str] = frozenset()

    def evaluate(self, values: list[np.ndarray], state: State) -> np.ndarray:
        """(n,) or (n, columns). The first call fills `state`; later, each row stands alone."""
        if self.tree is None:
            return np.asarray(values[0])
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(_value(self.tree, values, state))
            result = result.astype(float) if self.is_offset else result
            wide = result.dtype.kind == "f" and result.size and not self.is_offset
            if result.ndim not in ((1, 2) if wide else (1,)) or len(result) != len(values[0]):
                raise ValueError("it does not give one value for each row")
        except Exception as error:  # whatever NumPy or formulaic makes of the user's arguments
            raise PymarkError(
                f"{self.label} cannot be worked out: {error}. Check its arguments, or compute it "
                "as a column first."
            ) from error
        return result


def _value(node: Any, values: list[np.ndarray], state: State) -> Any:
    if not isinstance(node, _Call):
        return values[node.place] if isinstance(node, _Variable) else node
    arguments = [_value(each, values, state) for each in node.arguments]
    keywords = {key: _value(each, values, state) for key, each in node.keywords}
    if node.name in FITTED:
        keywords["_state"] = state.setdefault(node, {})
    if node.name in FUNCTIONS:
        return FUNCTIONS[node.name](*arguments, **keywords)
    return (UNARY if len(arguments) == 1 else BINARY)[node.name][1](*arguments, **keywords)


def bare_variable(name: str) -> Expression:
    return Expression(_backticked(name), (name,))


def read_expression(text: str) -> Expression:
    """Translate an R expression such as `I(Time^2)` or `offset(log(effort))`."""
    tokens = _tokens(text)
    is_offset = tokens[:2] == [("name", "offset"), ("operator", "(")]
    reader = _Reader(tokens[is_offset:])
    try:
        tree = reader.operation()
        reader.expect("")
    except SyntaxError as error:
        raise PymarkError(
            f"{text} is not an expression that a formula can hold. Check its brackets and "
            "operators, or compute it as a column first."
        ) from error
    if not reader.variables:
        remedy = "Put the number in a column" if is_offset else "Drop it from the formula"
        raise PymarkError(f"{text} uses no variable. {remedy}.")
    variables, converted = tuple(reader.variables), frozenset(reader.converted)
    return Expression(_label(tokens), variables, tree, reader.is_fitted, is_offset, converted)


class _Token(NamedTuple):
    kind: str
    text: str


class _Reader:
    """Turns tokens into a tree, by precedence climbing."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._ahead = [_Token("operator", "")] * 3 + tokens[::-1]
        self._depth = 0
        self._in_setting = False
        self.variables: list[str] = []
        self.converted: set[str] = set()
        self.is_fitted = False

    def _symbol(self, skip: int = 0) -> str | None:
        token = self._ahead[-1 - skip]
        return token.text if token.kind == "operator" else None

    def expect(self, symbol: str) -> None:
        if self._symbol() != symbol:
            raise SyntaxError(symbol)
        self._ahead.pop()

    def operation(self, weakest: int = 0) -> Any:
        """The longest expression whose operators bind at least as tightly as `weakest`."""
        self._depth += 1
        if self._depth > _DEEPEST:
            raise SyntaxError("nested too deeply")
        tree = self._operand()
        while (symbol := self._symbol()) in BINARY and BINARY[symbol][0] >= weakest:
            self.expect(symbol)
            with self._settings_of(symbol):
                right = self.operation(BINARY[symbol][0] + (symbol != "^"))
            tree = self._checked(_Call(symbol, (tree, right)))
        self._depth -= 1
        return tree

    @contextmanager
    def _settings_of(self, name: str) -> Iterator[None]:
        """What follows the first argument of a fitted call is no value for each row."""
        before = self._in_setting
        self._in_setting |= name in FITTED
        yield
        self._in_setting = before

    def _checked(self, call: _Call) -> _Call:
        first, *others = call.arguments
        if call.name in ("c", ":") and others and not self._in_setting:
            raise PymarkError(
                "c() and a:b give several values, which R would recycle over the rows. Use them "
                "after %in% or as knots, as in I(time %in% c(2, 3))."
            )
        if call.name in ("as.numeric", "as.integer") and isinstance(first, _Variable):
            self.converted.add(self.variables[first.place])
        self.is_fitted |= call.name in FITTED
        return call

    def _operand(self) -> Any:
        kind, text = self._ahead.pop()
        if kind == "number":
            return int(value) if (value := float(text)).is_integer() else value
        if kind == "text":
            return text[1:-1]
        if kind == "name" and self._symbol() == "(":
            return self._call(text.removeprefix("np."))
        if kind == "name" and text in _LOGICAL:
            return _LOGICAL[text]
        if kind != "operator":
            self.variables += [] if text in self.variables else [text]
            return _Variable(self.variables.index(text))
        if text in UNARY:
            return _Call(text, (self.operation(UNARY[text][0]),))
        if text != "(":
            raise SyntaxError(text)
        tree = self.operation()
        self.expect(")")
        return tree

    def _call(self, name: str) -> _Call:
        if name == "offset":
            raise PymarkError("offset() cannot stand within a function. Add it as a term, with +.")
        if name not in FUNCTIONS:
            error = unknown("function", name, [*FUNCTIONS, "offset"])
            raise PymarkError(f"{error} For anything else, compute a column first.")
        self.expect("(")
        arguments = [self._argument(name)]
        with self._settings_of(name):
            while self._symbol() == ",":
                self.expect(",")
                arguments.append(self._argument(name))
        self.expect(")")
        if name in BASES:
            _check_basis_size([size for key, size in arguments[1:] if key in ("", "df", "degree")])
        named = tuple((key, tree) for key, tree in arguments if key)
        listed = tuple(tree for key, tree in arguments if not key)
        if not listed or len(dict(named)) < len(named):
            raise SyntaxError(name)
        return self._checked(_Call(name, listed, named))

    def _argument(self, function: str) -> tuple[str, Any]:
        """Its keyword, or "", and its tree."""
        if self._ahead[-1].kind != "name" or self._symbol(1) != "=":
            return "", self.operation()
        keyword = self._ahead.pop().text
        refuse_unknown(f"argument of {function}", [keyword], _KEYWORDS)
        self.expect("=")
        if keyword in _SWITCHES and self._ahead[-1] in (("name", "T"), ("name", "F")):
            tree = self._ahead.pop().text == "T"
        else:
            tree = self.operation()
        return "include_intercept" if keyword == "intercept" else keyword, tree


def _tokens(text: str) -> list[_Token]:
    tokens, position, text = [], 0, text.strip()
    while position < len(text):
        if (match := _TOKEN.match(text, position)) is None:
            raise PymarkError(
                f"{text} holds {text[position:].lstrip()[0]!r}, which a formula cannot. "
                "Compute it as a column first."
            )
        kind = str(match.lastgroup)
        tokens.append(_Token(kind, _SYNONYMS.get(match[kind], match[kind])))
        position = match.end()
    return tokens


def _check_basis_size(sizes: list[Any]) -> None:
    if not all(type(size) is int and size <= _LARGEST_BASIS for size in sizes):
        raise PymarkError(
            f"The degree and df of a polynomial or spline must be whole numbers of at most "
            f"{_LARGEST_BASIS}. Give its other arguments by name."
        )


def _backticked(name: str) -> str:
    return name if re.fullmatch(_NAME, name) else f"`{name}`"


def _printed(number: float) -> str:
    """R writes a number with an exponent only where that is shorter."""
    plain = np.format_float_positional(number, trim="-")
    return min(plain, np.format_float_scientific(number, trim="-"), key=len)


def _label(tokens: list[_Token]) -> str:
    parts, previous = [], "("
    for kind, token in tokens:
        if kind == "operator" and token == ",":
            parts.append(", ")
        elif kind == "operator":
            unary = previous not in ("", ")")
            parts.append(token if token in _TIGHT or unary else f" {token} ")
        elif kind == "number":
            parts.append(_printed(float(token)))
        else:
            parts.append(f'"{token[1:-1]}"' if kind == "text" else _backticked(token))
        previous = token if kind == "operator" else ""
    return "".join(parts)
