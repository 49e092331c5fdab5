"""The terms of a formula: R's algebra, with `offset()` and lme4's random terms."""

import functools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pymark import limits
from pymark.design.language.expressions import Expression, bare_variable, read_expression
from pymark.errors import PymarkError

_WORD = re.compile(r"`[^`]+`|\{[^{}]*\}|[\w.]+|%in%|\*\*|\|\||\S")
_BRACKET_OR_QUOTE = re.compile(r"""[()]|`[^`]*`|"[^"]*"|'[^']*'""")
_CLOSING = {"(": ")", "[": "]"}
_DEEPEST = 50


class Terms(NamedTuple):
    """An expanded formula, or the left side of a random term."""

    factors: tuple[Expression, ...] = ()  # in order of first appearance
    terms: tuple[tuple[Expression, ...], ...] = ()  # products of factors, main effects first
    intercept: bool = False
    offsets: tuple[Expression, ...] = ()
    random: tuple["Bar", ...] = ()

    @property
    def all_factors(self) -> list[Expression]:
        """Those of the terms, the offsets and the random slopes."""
        slopes = [each for bar in self.random for each in bar.slopes.all_factors]
        return [*self.factors, *self.offsets, *slopes]


class Bar(NamedTuple):
    """`(slopes | grouping)`, the grouping being one variable or the combinations of several."""

    slopes: Terms
    grouping: tuple[str, ...]


@functools.lru_cache(maxsize=1024)
def read_formula(text: str) -> Terms:
    """Expand a one-sided formula such as `~sex*time + I(Time^2) + (1|site)`."""
    limits.FORMULA_LENGTH.check(len(text))
    left, tilde, right = text.partition("~")
    if tilde and left.strip():
        raise PymarkError(f"The formula {text!r} has a left side. Write it as '~{right.strip()}'.")
    try:
        return _expanded(list(_words((right if tilde else left).replace("splines::", ""))))
    except SyntaxError as error:
        raise PymarkError(
            f"The formula {text!r} cannot be read. Check its brackets and operators; a formula "
            "looks like '~sex + time', '~-1 + stratum:tostratum' or '~sex + (1|site)'."
        ) from error


def _words(text: str) -> Iterator[str]:
    """Operators, numbers and names. A call, with all its arguments, is one word."""
    position = 0
    while match := _WORD.search(text, position):
        position = match.end()
        if match[0][0].isalpha() and text.startswith("(", position):
            depth = 0
            for mark in _BRACKET_OR_QUOTE.finditer(text, position):
                depth, position = depth + (mark[0] == "(") - (mark[0] == ")"), mark.end()
                if not depth:
                    break
        yield text[match.start() : position]


def _expanded(words: list[str], depth: int = 0) -> Terms:
    reader = _Reader(words, depth)
    products = sorted(reader.sum(), key=int.bit_count)
    reader.expect("")
    terms, offsets, random = [], [], []
    for product in products:
        members = [each for bit, each in reader.atoms.values() if product & bit]
        factors = [x for x in members if isinstance(x, Expression) and not x.is_offset]
        if len(factors) == len(members):
            terms.append(tuple(factors))
        elif len(members) > 1:
            raise PymarkError(
                "An offset or a random term cannot be part of an interaction. Add it with +, and "
                "multiply within it, as in offset(x * y) or (0 + x|site)."
            )
        elif isinstance(members[0], Expression):
            offsets.append(members[0])
        else:
            random += members[0]
    in_terms = {each for term in terms for each in term}
    used = [x for _, x in reader.atoms.values() if isinstance(x, Expression) and x in in_terms]
    return Terms(tuple(used), tuple(terms), reader.intercept, tuple(offsets), tuple(random))


def _bars(left: list[str], right: list[str], depth: int) -> list[Bar]:
    """A random term for each grouping that the right side expands to: `a/b` is `a` and `a:b`."""
    slopes, groupings = _expanded(left, depth), _expanded(right, depth)
    written = f"({''.join(left)}|{''.join(right)})"
    if slopes.offsets or slopes.random or not (slopes.terms or slopes.intercept):
        raise PymarkError(f"{written} needs 1 or covariates before its bar, as in (1 + x|site).")
    calls = [each for each in groupings.all_factors if each.tree is not None]
    if calls or groupings.random or not groupings.terms:
        raise PymarkError(
            f"{written} needs names of columns after its bar, as in (1|site) or (1|site:time). "
            "Their values are taken as labels; compute anything else as a column first."
        )
    return [Bar(slopes, tuple(x.variables[0] for x in term)) for term in groupings.terms]


class _Reader:
    """Expands by recursive descent. A term is a set of atoms, held as the bits of a number."""

    def __init__(self, words: list[str], depth: int) -> None:
        self._ahead, self._depth = ["", *words[::-1]], depth
        self._removing = False
        self.atoms: dict[str, tuple[int, Expression | list[Bar]]] = {}
        self.intercept = True

    def _take(self, *symbols: str) -> str:
        return self._ahead.pop() if self._ahead[-1] in symbols else ""

    def expect(self, symbol: str) -> None:
        if self._ahead.pop() != symbol:
            raise SyntaxError(symbol)

    def sum(self) -> list[int]:
        terms: list[int] = []
        while True:
            minus = False
            while sign := self._take("+", "-"):
                minus ^= sign == "-"
            self._removing ^= minus
            if number := self._take("0", "1"):
                self.intercept = (number == "1") != self._removing
            elif minus:
                removed = set(self._product())
                terms = [term for term in terms if term not in removed]
            else:
                terms = _once(terms + self._product())
            self._removing ^= minus
            if self._ahead[-1] not in ("+", "-"):
                return terms

    def _product(self) -> list[int]:
        terms = self._interaction()
        while symbol := self._take("*", "/"):
            right = self._interaction()
            crossed = right + _crossed(terms, right) if symbol == "*" else _within(terms, right)
            terms = _once(terms + crossed)
        return terms

    def _interaction(self) -> list[int]:
        terms = self._power()
        while symbol := self._take(":", "%in%"):
            right = self._power()
            terms = _crossed(terms, right if symbol == ":" else [_union(right)])
        return terms

    def _power(self) -> list[int]:
        terms = base = self._operand()
        if self._take("^", "**"):
            degree = self._ahead.pop()
            if not degree.isdecimal() or not float(degree):
                raise SyntaxError(degree)
            for _ in range(int(min(float(degree), len(self.atoms))) - 1):
                terms = _crossed(terms, base)
        return terms

    def _operand(self) -> list[int]:
        word = self._ahead.pop()
        if word not in _CLOSING:
            factor = _factor(word)
            return self._atom(factor.label, factor)
        if self._depth > _DEEPEST:
            raise SyntaxError("nested too deeply")
        if sides := self._sides_of_bar():
            terms = self._atom(str(sides), _bars(*sides, self._depth + 1))
        else:
            self._depth += 1
            terms = self.sum()
            self._depth -= 1
        self.expect(_CLOSING[word])
        return terms

    def _sides_of_bar(self) -> tuple[list[str], list[str]] | None:
        """Take the contents of the bracket just opened, if they are a random term."""
        inside: list[str] = []
        depth, bar = 0, None
        for word in self._ahead[:0:-1]:
            depth += (word in _CLOSING) - (word in _CLOSING.values())
            if depth < 0:
                break
            if word in ("|", "||") and not depth:
                bar = len(inside)
            inside.append(word)
        if bar is None:
            return None
        del self._ahead[-len(inside) :]
        return inside[:bar], inside[bar + 1 :]

    def _atom(self, label: str, atom: Expression | list[Bar]) -> list[int]:
        return [self.atoms.setdefault(label, (1 << len(self.atoms), atom))[0]]


def _factor(word: str) -> Expression:
    if len(word) > 2 and word[0] in "`{":
        return (bare_variable if word[0] == "`" else read_expression)(word[1:-1])
    if not re.match(r"[\w.]", word) or re.fullmatch(r"[\d.]+", word):
        raise SyntaxError(word)
    return (read_expression if "(" in word else bare_variable)(word)


def _once(terms: Iterable[int]) -> list[int]:
    distinct = list(dict.fromkeys(terms))
    limits.FORMULA_TERMS.check(len(distinct), "The formula's expansion")
    return distinct


def _crossed(left: list[int], right: list[int]) -> list[int]:
    return _once(one | other for one in left for other in right)


def _within(outer: list[int], inner: list[int]) -> list[int]:
    return _crossed([_union(outer)], inner)


def _union(terms: list[int]) -> int:
    if not terms:
        raise SyntaxError("nothing to nest in")
    return functools.reduce(int.__or__, terms)
