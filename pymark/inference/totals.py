"""Abundance summed over groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymark.arguments import checks_keywords
from pymark.data.histories import first_rows, row_numbers
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.inference.delta_method import composed
from pymark.inference.predictions import Models, ensemble_of, report
from pymark.posterior.drawn import Drawn
from pymark.results.estimates import Estimates
from pymark.results.quantities import choose, find_quantity
from pymark.results.selection import Selection

_OF_ANIMALS = ("N", "B")  # with any suffix, the derived values that count animals


@checks_keywords
def total_abundance(
    models: Models,
    name: str = "N",
    *,
    by: str | Sequence[str] | None = None,
    derived: bool | None = None,
    level: float | None = None,
    vcv: bool = False,
) -> Any:
    """Sum abundance over groups, with an error that counts their covariances.

    Args:
        models: A `Fit` or a `Posterior`; or a `ModelSet` or list of fits, to average the totals.
        name: A number of animals, such as "N", or POPAN's "B" and "N_star".
        by: The labels to keep apart. By default these are all but the groups', so that there is
            a total for each session, time and state; `by="session"` also sums over states.
        derived: False for the parameter where a derived value has its name, as POPAN's N has.
        level: That of the intervals; by default, the fit's own.
        vcv: Also return the covariance matrix of the rows.

    Returns:
        The labels, then `estimate`, `se`, `lcl`, `ucl`, `fixed` and `note`. The interval is of the
        same kind as a group's. With `vcv`, a pair of that table and the matrix.

    Example:
        >>> total_abundance(fit, by=["site", "session"])
    """
    ensemble = ensemble_of(models, level)
    model = ensemble.fits[0].data.model
    counts = {each.name: False for each in model.parameters if each.plus_seen and not derived}
    if derived is not False:
        counts |= {x.name: True for x in model.derived if x.name.split("_")[0] in _OF_ANIMALS}
    if name not in list(counts):
        remedy = f"Choose from {listing(counts)}, or sum" if counts else "Sum"
        raise PymarkError(
            f"{name!r} is no number of animals in {model.name}. {remedy} other values with "
            "delta_method."
        )
    quantity = find_quantity(ensemble.fits, name, counts[name])
    parts = choose(quantity, None)
    of_groups = {"group", *quantity.data.groups.variables}
    if by is None:  # a parameter also shows the covariates of its formula, which follow the groups
        by = [x for x in parts.labels if (x not in of_groups if counts[name] else x == "session")]
    kept = list(dict.fromkeys(by if isinstance(by, list | tuple) else [by]))
    refuse_unknown(f"label of {name}:", kept, parts.labels)
    labels = parts.labels[kept]
    total = row_numbers([labels[label].to_numpy() for label in kept], len(labels))
    if of_groups.isdisjoint(kept) and np.ptp(np.bincount(total)):
        warn(f"Not every group has {name} in every row, so some totals are of fewer groups.")
    sums = (total == np.arange(total.max() + 1)[:, None]).astype(float)

    def of(fit: Any) -> Estimates:
        own: Any = parts.of(fit)
        if isinstance(own, Drawn):
            return Drawn.of(np.tensordot(own.draws, sums, (0, 1)), own.interval)
        return composed(
            fit, [own], sums @ own.value, sums, own.interval, sums @ own.floor, "The total"
        )

    totals = Selection(labels.iloc[first_rows(total)], of)
    return report(ensemble, f"The total of {name}", totals, vcv)
