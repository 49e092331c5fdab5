"""The likelihood-ratio test of one model within another."""

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.data.histories import first_rows, row_numbers
from pymark.design.cells import REMAINDER, UNUSED
from pymark.design.design import Design
from pymark.design.identity import in_order
from pymark.errors import PymarkError, listing, warn
from pymark.inference.comparable import require_comparable
from pymark.inference.model_set import distinct_names
from pymark.results.fit import Fit
from pymark.results.model_results import fitted_of

_MOST_CELLS = 4_000_000  # of the design matrices that are compared


@checks_keywords
def likelihood_ratio_test(reduced: Fit, general: Fit) -> pd.DataFrame:
    """Test a model against a more general one that holds it as a special case.

    Models that are plainly not nested are refused. Where their designs cannot show it, as
    between model types or links, a warning says so.

    Args:
        reduced: One fit.
        general: The other. The one with more parameters is taken as the general model.

    Returns:
        One row of `reduced`, `general`, `chi2` (the difference in -2 ln L, divided by `chat`),
        `df` and `p`. `df` is the difference in `npar_estimable`, or in the counts that
        `adjust_parameter_count` has set. A standard deviation of zero is on a boundary, so where
        the general model adds one, `p` is the mean of those for `df` and for one fewer.

    Example:
        >>> likelihood_ratio_test(models["Phi(~1)p(~1)"], models["Phi(~time)p(~1)"])
    """
    from scipy.stats import chi2

    for fit in (reduced, general):
        if not isinstance(fit, Fit):
            raise PymarkError(f"A {type(fit).__name__} is no fit. Give two results of mark.")
        if not fit.converged:
            raise PymarkError(f"{fit.name} has not converged. Test only fits that have.")
    reduced, general = sorted((reduced, general), key=_count)
    names = distinct_names([reduced.name, general.name])
    require_comparable(dict(zip(names, (reduced, general), strict=True)))
    df = _count(general) - _count(reduced)
    if df == 0:
        raise PymarkError(
            f"{names[0]} and {names[1]} both have {_count(general)} parameters, so neither is a "
            "special case of the other. Compare them by AICc, with collect_models."
        )
    designs = fitted_of(reduced).design, fitted_of(general).design
    added, doubt = _added_terms(*designs, names), _doubt_of_nesting(*designs, names)
    if added > 1 and not doubt:
        doubt = f"the first holds {added} standard deviations at zero, which makes p too large."
    gain = reduced.neg2lnl - general.neg2lnl
    if gain < -0.01:
        raise PymarkError(
            f"{names[1]} fits worse than the simpler {names[0]}: it does not hold that model, or "
            "has stopped at a local optimum. Fit it again with more `starts`, or from `initial`."
        )
    if doubt:
        warn(f"{names[0]} within {names[1]}: {doubt}")
    statistic = max(gain, 0.0) / general.chat
    p = chi2.sf(statistic, df)
    if added and statistic > 1e-6:
        p = (p + (chi2.sf(statistic, df - 1) if df > 1 else 0)) / 2
    row = [*names, statistic, df, p]
    return pd.DataFrame([row], columns=["reduced", "general", "chi2", "df", "p"])


def _count(fit: Fit) -> int:
    return fit.npar_estimable if fitted_of(fit).stated_npar is None else fit.npar


def _added_terms(reduced: Design, general: Design, names: list[str]) -> int:
    """How many random terms only the general model has. It must have all of the other's."""
    own = {in_order(term.name) for term in general.random}
    if lacking := [term.name for term in reduced.random if in_order(term.name) not in own]:
        raise PymarkError(
            f"{names[0]} is not a special case of {names[1]}, which lacks {listing(lacking)}, so "
            "the test does not apply. Compare them by AICc, with collect_models."
        )
    return len(general.random) - len(reduced.random)


def _doubt_of_nesting(reduced: Design, general: Design, names: list[str]) -> str | None:
    """Refuse designs that are not nested, and say what remains unsure of the others."""
    one, other = reduced.data, general.data
    unsure = "that the first is a special case of the second could not be checked, as they differ"
    if one.model is not other.model:
        return (
            f"{unsure} in type. If it lies on a boundary of the second, as with no mixture or no "
            "variance, chi-square is not the statistic's distribution."
        )
    same_records = np.array_equal(one.histories.live, other.histories.live)
    if not same_records or one.study.layout != other.study.layout:
        return f"{unsure} in the order of their records, their intervals or their states."
    animals = _some_animals(reduced, general)
    (small, small_animal), (large, _) = _reals(reduced, animals), _reals(general, animals)
    if (
        (small == REMAINDER) != (large == REMAINDER)
    ).any() or one.study.states != other.study.states:
        return f"{unsure} in the cells that they find by subtraction."
    used = ~np.isin(small, (REMAINDER, UNUSED)) & (large != UNUSED)
    small, large, animal = small[used], large[used], small_animal[used]
    small_fixed, large_fixed = reduced.fixed[small], general.fixed[large]
    free = np.isnan(small_fixed)
    nested = (np.isnan(large_fixed) | (small_fixed == large_fixed)).all()
    if nested and (reduced.link[small] != general.link[large])[free].any():
        return f"{unsure} in their links."
    (held, shift), (holding, own_shift) = (
        _rows(design, reals[free], animal[free])
        for design, reals in ((reduced, small), (general, large))
    )
    if not nested or not _spans(_unit(holding), _unit(np.column_stack([held, shift - own_shift]))):
        raise PymarkError(
            f"{names[0]} is not a special case of {names[1]}, so the test does not apply. "
            "Compare them by AICc, with collect_models."
        )
    if np.isin(small_fixed[np.isnan(large_fixed)], (0, 1)).any():
        return "the first fixes a value on a boundary of the second, which makes p too large."
    return None


def _some_animals(reduced: Design, general: Design) -> np.ndarray:
    """A record of each group and cohort, and others from all over the data for their covariates."""
    data = general.data
    n = len(data.histories)
    kinds = [reduced.data.histories.group, data.histories.group, data.encounters.first]
    cells = len(general.reals_of(data.histories.group[:1], data.encounters.first[:1]))
    others = min(_MOST_CELLS // max(cells * len(general.beta_names), 1), n, 2000)
    spread = np.linspace(0, n - 1, others).astype(int)
    return np.union1d(first_rows(row_numbers(kinds, n)), spread)


def _reals(design: Design, animals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(cells, animals) the real parameter in each cell, and whose it is."""
    data = design.data
    reals = design.reals_of(data.histories.group[animals], data.encounters.first[animals])
    return reals, np.broadcast_to(animals, reals.shape)


def _rows(design: Design, reals: np.ndarray, animals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (cells, betas) design matrix, and the (cells,) offsets."""
    values, whose = design.covariates.filled, animals[:, None]
    offsets = design.offset[reals] * values[whose, design.offset_source[reals]]
    return design.matrix[reals] * values[whose, design.source[reals]], offsets.sum(axis=1)


def _unit(rows: np.ndarray) -> np.ndarray:
    """The columns at unit length, but for those that are zero to within rounding."""
    lengths = np.linalg.norm(rows, axis=0)
    return rows / np.where(lengths > 1e-12, lengths, 1)


def _spans(large: np.ndarray, small: np.ndarray) -> bool:
    if not small.size:
        return True
    residual = small - large @ np.linalg.lstsq(large, small, rcond=1e-12)[0]
    return bool(np.linalg.norm(residual, axis=0).max() < 1e-6)
