"""The terms of a formula, expanded by formulaic, with offsets, random terms and `shared()`.

formulaic would read a factor as Python, in which `^` and `as.factor` mean other things, and it
knows no random terms. So it is given a skeleton, in which each of those atoms is `x0`, `x1`, ...
"""

import functools
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pymark import limits
from pymark.design.language.expressions import Expression, bare_variable, read_expression
from pymark.errors import PymarkError

_WORD = re.compile(r"`[^`]+`|\{[^{}]*\}|[\w.]+|%in%|\*\*|\|\||\S")
_BRACKET_OR_QUOTE = re.compile(r"""[()]|`[^`]*`|"[^"]*"|'[^']*'""")
_CLOSING = {"(": ")", "[": "]"}
_OPERATORS = ("+", "-", "*", "/", ":")
_DEEPEST = 50

Term = frozenset[str]  # the labels of its factors; the intercept has none


class Terms(NamedTuple):
    """An expanded formula, or the left side of a random term."""

    factors: tuple[Expression, ...] = ()  # in order of first appearance
    terms: tuple[tuple[Expression, ...], ...] = ()  # products of factors, main effects first
    intercept: bool = False
    offsets: tuple[Expression, ...] = ()
    random: tuple["Bar", ...] = ()
    shared: frozenset[Term] = frozenset()  # those whose betas other formulas may have too

    @property
    def all_factors(self) -> list[Expression]:
        """Those of the terms, the offsets and the random slopes."""
        slopes = [each for bar in self.random for each in bar.slopes.all_factors]
        return [*self.factors, *self.offsets, *slopes]


class Bar(NamedTuple):
    """`(slopes | grouping)`, the grouping being one variable or the combinations of several."""

    slopes: Terms
    grouping: tuple[str, ...]


Atoms = dict[str, tuple[str, Expression | list[Bar]]]  # by label: its name in the skeleton, and it


@functools.lru_cache(maxsize=1024)
def read_formula(text: str) -> Terms:
    """Expand a one-sided formula such as `~sex*time + I(Time^2) + (1|site)`."""
    limits.FORMULA_LENGTH.check(len(text))
    left, tilde, right = text.partition("~")
    if tilde and left.strip():
        raise PymarkError(f"The formula {text!r} has a left side. Write it as '~{right.strip()}'.")
    try:
        return _with_shared(list(_words((right if tilde else left).replace("splines::", ""))))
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


def _with_shared(words: list[str]) -> Terms:
    """`shared()` is a pair of brackets that also marks the terms within it."""
    plain: list[str] = []
    shared: set[Term] = set()
    for before, word, after in zip(["+", *words], words, [*words[1:], "+"], strict=False):
        if not word.startswith("shared("):
            plain.append(word)
            continue
        inside = list(_words(word.removeprefix("shared")))
        own = _expanded(["0", "+", *inside[1:-1]])
        is_nested = plain.count("(") > plain.count(")")
        if is_nested or before != "+" or after not in ("+", "-") or own.offsets or own.random:
            raise PymarkError(
                f"{word} must be added with +, and hold whole terms that have betas, as in "
                "'~time + shared(weight + sex:weight)'."
            )
        shared |= {frozenset(each.label for each in term) for term in own.terms}
        shared |= {frozenset()} if own.intercept else set()
        plain += inside
    return _expanded(plain)._replace(shared=frozenset(shared))


def _expanded(words: list[str], depth: int = 0) -> Terms:
    atoms: Atoms = {}
    products = _products(_skeleton(words, atoms, depth))
    terms, offsets, random = [], [], []
    for product in (each for each in products if each != {"1"}):
        members = [each for name, each in atoms.values() if name in product]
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
    used = [x for _, x in atoms.values() if isinstance(x, Expression) and x in in_terms]
    return Terms(tuple(used), tuple(terms), {"1"} in products, tuple(offsets), tuple(random))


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


def _skeleton(words: list[str], atoms: Atoms, depth: int) -> list[str]:
    """The formula in formulaic's words. Its atoms are added to `atoms`."""
    if depth > _DEEPEST or not words or words[-1] in (*_OPERATORS, "^", "**", "%in%"):
        raise SyntaxError(words)
    skeleton: list[str] = []
    ahead, operand = words[::-1], 0  # where the last operand starts
    while ahead:
        word = ahead.pop()
        if word in ("^", "**"):
            if not (ahead[-1].isdecimal() and (degree := float(ahead.pop())) and skeleton):
                raise SyntaxError(word)
            base = skeleton[operand:]
            size = len(set(filter(str.isidentifier, base)))
            power = ["^", str(int(min(degree, 30)))]
            if max(size, 2) ** min(degree, 30) > limits.FORMULA_TERMS.most:
                # A product drops repeated terms as it goes, which formulaic's power does not.
                power = ["*", *base] * (int(min(degree, size)) - 1)
            skeleton[operand:] = ["(", *base, *power, ")"]
            limits.FORMULA_LENGTH.check(len(skeleton), "The formula's expansion")
        elif word == "%in%":  # unlike formulaic's, R's adds no main effects
            outer = filter(str.isalnum, _operand(ahead.pop(), ahead, atoms, depth))
            skeleton += [each for name in outer for each in (":", name)]
        elif word in _OPERATORS:
            skeleton.append(word)
        elif skeleton and skeleton[-1] not in _OPERATORS:
            raise SyntaxError(word)
        else:
            operand = len(skeleton)
            skeleton += _operand(word, ahead, atoms, depth)
    return skeleton


def _operand(word: str, ahead: list[str], atoms: Atoms, depth: int) -> list[str]:
    """A number, an atom, or all that is in the bracket which the word opens."""

    def named(label: str, atom: Expression | list[Bar]) -> list[str]:
        return [atoms.setdefault(label, (f"x{len(atoms)}", atom))[0]]

    if word not in _CLOSING:
        return [word] if word in ("0", "1") else named((factor := _factor(word)).label, factor)
    inside: list[str] = []
    open_brackets, bar = 0, None
    while ahead and (open_brackets or ahead[-1] != _CLOSING[word]):
        open_brackets += (ahead[-1] in _CLOSING) - (ahead[-1] in _CLOSING.values())
        bar = len(inside) if ahead[-1] in ("|", "||") and not open_brackets else bar
        inside.append(ahead.pop())
    if not ahead:
        raise SyntaxError(word)
    ahead.pop()
    if bar is None:
        return ["(", *_skeleton(inside, atoms, depth + 1), ")"]
    sides = inside[:bar], inside[bar + 1 :]
    return named(str(sides), _bars(*sides, depth + 1))


def _products(skeleton: list[str]) -> list[set[str]]:
    """The atoms of each term, main effects first. The intercept is {"1"}."""
    if skeleton == ["1"]:  # for which formulaic need not even be imported
        return [{"1"}]
    import formulaic
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    # In R, a -1 within brackets drops the intercept too.
    text = " ".join(skeleton)
    dropped = re.finditer(r"- 1\b|[(+] 0\b", text)
    text += " - 1" * any(text.count("(", 0, m.end()) > text.count(")", 0, m.end()) for m in dropped)
    try:
        work = _most_terms(DefaultFormulaParser().get_ast(text))[0]
        limits.FORMULA_TERMS.check(work, "The formula's expansion")
        terms = [{each.expr for each in term.factors} for term in formulaic.Formula(text)]
    except PymarkError:
        raise
    except (FormulaicError, AttributeError, ValueError, TypeError, RecursionError) as error:
        raise SyntaxError(text) from error
    if not all(term == {"1"} or all(map(str.isidentifier, term)) for term in terms):
        raise SyntaxError(text)
    return terms


def _most_terms(node: Any) -> tuple[int, set[str]]:
    """A bound on the terms of a parsed formula, and its atoms."""
    if not hasattr(node, "args"):
        return 1, {node.token}
    sizes, names = zip(*map(_most_terms, node.args), strict=True)
    atoms = set().union(*names)
    if node.operator.symbol == "^":
        tried = sizes[0] ** int(node.args[1].token)
        limits.FORMULA_TERMS.check(tried / 100, "The formula's expansion")
        return min(tried, 2 ** len(atoms) - 1), atoms
    bounds = {"*": math.prod(size + 1 for size in sizes) - 1, ":": math.prod(sizes)}
    return min(bounds.get(node.operator.symbol, sum(sizes)), 2 ** len(atoms) - 1), atoms


def _factor(word: str) -> Expression:
    if len(word) > 2 and word[0] in "`{":
        return (bare_variable if word[0] == "`" else read_expression)(word[1:-1])
    if not re.match(r"[\w.]", word) or re.fullmatch(r"[\d.]+", word):
        raise SyntaxError(word)
    return (read_expression if "(" in word else bare_variable)(word)
