"""The names and order of a design's betas, some of which several formulas may share."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from pymark.design.formula import Formula, Shared
from pymark.design.language.terms import Term
from pymark.errors import PymarkError, warn


def number_betas(formulas: dict[str, Formula]) -> tuple[list[str], dict[str, np.ndarray]]:
    """Names such as `Phi:sexM` and `Phi+p:weight`; and by formula, the places of its betas.

    A shared beta stands among those of the first formula that has it.
    """
    _check_shared(formulas)
    places: dict[Hashable, int] = {}
    owners: dict[int, list[str]] = defaultdict(list)
    columns: dict[int, str] = {}
    betas = {}
    for name, formula in formulas.items():
        keys = {k: key for each in formula.shared.values() for key, k in each.betas.items()}
        own = []
        for k, column in enumerate(formula.names):
            own.append(place := places.setdefault(keys.get(k, (name, k)), len(places)))
            owners[place].append(name)
            columns.setdefault(place, column)
        betas[name] = np.array(own, dtype=int)
    return [f"{'+'.join(owners[place])}:{column}" for place, column in columns.items()], betas


def first_parameter(beta: str) -> str:
    """The parameter among whose betas or random terms a name stands."""
    return beta.partition(":")[0].partition("+")[0]


def _check_shared(formulas: dict[str, Formula]) -> None:
    by_term: dict[Term, dict[str, Shared]] = defaultdict(dict)
    for name, formula in formulas.items():
        for term, shared in formula.shared.items():
            by_term[term][name] = shared
    for term, sharers in by_term.items():
        (first, shared), *others = sharers.items()
        written = f"shared({':'.join(sorted(term)) or 1})"
        if not others:
            warn(
                f"Only {first} estimates {written}, so its betas are not shared. Write the same "
                "in the formula of each parameter that is to have them."
            )
        for name, other in others:
            if other.coding != shared.coding:
                raise PymarkError(
                    f"{written} means different things in {first} and {name}: their levels, "
                    "baselines or fitted transforms differ. Give both a column with the same "
                    "levels or scale, and either both or neither an intercept."
                )
