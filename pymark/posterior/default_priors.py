"""Priors that are stated for the real values, so that units and codings do not matter.

A formula's predictors are their mean, plus what each term adds to the terms before it. The mean is
logistic on the natural scale, which makes a probability uniform, and each term's share is normal.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from pymark.design.links import LINKS
from pymark.errors import listing
from pymark.models.declaration import COUNT, PROBABILITY, Array
from pymark.posterior.formula_rows import DEPENDENT, FormulaRows, Scales

_WIDTH_UNBOUNDED = 2.5
_LONE_TERM = 1.5
_RARE_LEVEL = 3.0  # in a term's standard deviations, the most that a rare level's effect may have


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DefaultPrior:
    """One formula's betas, from d independent coordinates.

    Attributes:
        logistic: (d,) which coordinates are standard logistic; the others are standard normal.
        centre, to_natural: (k,) and (k, d) give values on the natural scale.
        from_link: (betas, k) takes them on the link's.
        linear, shift: (betas, d) and (betas,) are added.
    """

    start: Array
    logistic: Array
    centre: Array
    to_natural: Array
    from_link: Array
    linear: Array
    shift: Array
    scales: Scales = field(metadata={"static": True})

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The betas, and the log density of their coordinates."""
        on_link = self.scales.to_link(self.centre + self.to_natural @ u)
        log_density = jnp.where(self.logistic, u - 2 * jax.nn.softplus(u), -(u**2) / 2).sum()
        return self.from_link @ on_link + self.linear @ u + self.shift, log_density


def usual_spread(rows: FormulaRows) -> float:
    """The standard deviation of a term's effects, on the natural scale."""
    if rows.parameter.scale == COUNT or rows.parameter.of_population:
        return 2.0 * _unit(rows)
    return 1.5 if rows.rivals > 1 else 1.0


def _unit(rows: FormulaRows) -> float:
    """A difference in abundance is measured against the animals that were seen."""
    if rows.parameter.of_population and rows.scales.natural == "identity":
        return max(float(rows.design.data.group_counts[..., 0].mean()) / 4, 1.0)
    return 1.0


def term_spread(rows: FormulaRows) -> float:
    """A formula's only term has more room, as no others push the values to their ends."""
    return max(usual_spread(rows), _LONE_TERM * (len(set(rows.terms) - {""}) == 1))


def link_slope(rows: FormulaRows) -> float:
    """What takes a spread to the link's scale, near the middle of the prior."""
    return rows.scales.slope(_median(rows))


def _plausible(rows: FormulaRows) -> float:
    return float(rows.scales.to_natural(np.array([rows.plausible_mean]))[0])


def _median(rows: FormulaRows) -> float:
    """Of the mean, on the natural scale."""
    return -np.log(rows.rivals) if rows.parameter.scale == PROBABILITY else _plausible(rows)


def default_prior(rows: FormulaRows) -> DefaultPrior:
    (constant, columns, offset), scales, median = rows.moments, rows.scales, _median(rows)
    effects, redundant = _directions(rows)
    linear = np.hstack([effects, redundant]) * term_spread(rows) * link_slope(rows)
    start, n_effects = np.zeros(linear.shape[1]), effects.shape[1]
    if rows.intercept is None:  # so there is no mean
        plausible = columns @ rows.plausible_betas
        start[:n_effects] = np.linalg.lstsq(columns @ linear[:, :n_effects], plausible)[0]
        no_mean = np.zeros(len(start), bool), start[:0], linear[:0], linear[:, :0]
        return DefaultPrior(start, *no_mean, linear, np.zeros(len(linear)), scales)

    width = _WIDTH_UNBOUNDED * _unit(rows) if scales.natural == "identity" else 1.0
    start = np.append((_plausible(rows) - median) / width, start)
    linear, is_mean = np.pad(linear, ((0, 0), (1, 0))), np.arange(len(start)) == 0
    to_natural, from_link = width * is_mean[None], rows.intercept[:, None]
    offsets = np.array([constant @ offset])
    if scales.differ and rows.distinct is not None:
        # Each value goes through the link by itself, and so cannot leave its range.
        distinct, offsets, _ = rows.distinct
        to_natural = to_natural + distinct @ linear / link_slope(rows)
        from_link, linear[:, : 1 + n_effects] = rows.inverse(distinct), 0
    centre, shift = np.full(len(to_natural), median), -from_link @ offsets
    return DefaultPrior(start, is_mean, centre, to_natural, from_link, linear, shift, scales)


def _directions(rows: FormulaRows) -> tuple[np.ndarray, np.ndarray]:
    """(betas, d) along which the effects of each term have a mean square of one; and (betas, r)
    that change no predictor, and that only the prior can bound."""
    columns, unit = rows.moments[1], np.diag(1 / rows.lengths)
    done = unit[:, :0] if rows.intercept is None else rows.intercept[:, None]
    effects, binary = [unit[:, :0]], _are_binary(rows)
    for term in dict.fromkeys(rows.terms):
        own = np.array(rows.terms) == term
        left = unit[:, own]
        for _ in range(2):  # the second pass removes the rounding of the first
            left = left - done @ ((columns @ done).T @ (columns @ left))
        _, singular, right = np.linalg.svd(columns @ left, full_matrices=False)
        turn = right[singular > DEPENDENT].T / singular[singular > DEPENDENT]
        done = np.hstack([done, left @ turn])
        turn = turn / np.sqrt(max(turn.shape[1], 1))
        if binary[own].all():
            turn = turn @ _bounding_rare_levels(turn / rows.lengths[own, None])
        effects.append(left @ turn)

    # In units of each column's spread; the intercept, which has none, makes up for the others.
    deviations = columns - np.outer(rows.moments[0], rows.moments[0] @ columns)
    spreads = np.where(binary, 1.0, np.linalg.norm(deviations, axis=0))
    spreads = np.where(np.linalg.norm(deviations, axis=0) > 1e-6 * rows.lengths, spreads, 0)
    spreads = np.maximum(spreads, 1e-6 * rows.lengths)
    scaled = np.pad(columns @ unit, ((0, max(len(unit) - len(columns), 0)), (0, 0)))
    idle = unit @ np.linalg.svd(scaled, full_matrices=False)[2][done.shape[1] :].T
    return np.hstack(effects), np.linalg.qr(idle * spreads[:, None])[0] / spreads[:, None]


def _are_binary(rows: FormulaRows) -> np.ndarray:
    """(betas,) whether each column holds only 0 and 1."""
    design, own = rows.design, np.ix_(rows.reals, rows.betas)
    covariates = np.asarray(np.isin(design.covariates.filled, (0, 1)).all(axis=0))
    return (np.isin(design.matrix[own], (0, 1)) & covariates[design.source[own]]).all(axis=0)


def _bounding_rare_levels(contrasts: np.ndarray) -> np.ndarray:
    """(d, d) for the (columns, d) of a factor, whose mean square hardly feels a level that few
    animals have."""
    n_columns, d = contrasts.shape
    levels = np.pad(contrasts, ((n_columns == d, 0), (0, 0)))  # with the baseline
    _, spreads, axes = np.linalg.svd(levels - levels.mean(axis=0), full_matrices=False)
    return axes.T * _RARE_LEVEL / np.maximum(spreads, _RARE_LEVEL)


def describe_default(rows: FormulaRows, stated: np.ndarray) -> str:
    """In words, for the (betas,) that are not `stated`."""
    natural, parts = rows.scales.natural, []
    left = zip(rows.terms, stated, strict=True)
    terms = dict.fromkeys(term for term, is_stated in left if term and not is_stated)
    if rows.intercept is not None and rows.intercept[~stated].any():
        what = "mean" if any(rows.terms) else "value"
        what += " of the number never seen" * rows.parameter.plus_seen
        parts.append(f"the {what} is {_law_of_mean(rows)}")
    if terms:
        parts.append(
            f"the effects of {listing(terms)} are normal, with a standard deviation of "
            f"{term_spread(rows):g} on the {natural} scale"
        )
    return "; ".join(parts) + " (default)"


def _law_of_mean(rows: FormulaRows) -> str:
    if rows.parameter.scale == PROBABILITY:
        return "uniform on (0, 1)" + " for a set's estimated cells together" * (rows.rivals > 1)
    natural = rows.scales.natural
    width = _WIDTH_UNBOUNDED * _unit(rows)
    kind = {"identity": f"logistic with scale {width:.3g}", "log": "log-logistic"}
    median = LINKS[natural].real(np.array([_median(rows)]))[0]
    return f"{kind.get(natural, 'logistic on the logit scale')}, with a median of {median:.3g}"
