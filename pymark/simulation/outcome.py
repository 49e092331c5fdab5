"""The result of a simulation study: its tables, summary and figure."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords, whole_number
from pymark.errors import refuse_unknown
from pymark.results.intervals import percent
from pymark.simulation import streams
from pymark.simulation.simulate import as_frame
from pymark.simulation.truth import Truth
from pymark.table_report import TableReport

_KEYS = ["model", "kind", "quantity"]
_MOST_PLOTTED = 30


@dataclass(frozen=True, eq=False, repr=False)
class SimulationStudy(TableReport):
    """What `simulation_study` found.

    Attributes:
        estimates: A row for each model, replicate and quantity (a beta, standard deviation, real or
            derived value), with its `truth`, `estimate`, `se`, `lcl`, `ucl` and a `note` if it
            is on a boundary or confounded. The truth of a real is its mean over the cells that
            the model takes as one; that of a beta is NaN unless the model can hold the truth;
            abundance and random effects are the replicate's own. Covariates are at their mean
            over all the study's animals, seen or not.
        fits: A row for each model and replicate: `neg2lnl`, `converged`, a `flag` for what went
            wrong and, with several models, `aicc`.
        seed: The seed that gives these results again.
        level: That of the intervals.
    """

    estimates: pd.DataFrame
    fits: pd.DataFrame
    seed: int
    level: float
    _truth: Truth

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By model and quantity, over the replicates that converged.

        `mean_se`, `coverage` and `power` (the share of a beta's intervals that exclude 0) are
        over the share `with_se` of all replicates that have an interval. A beta with no standard
        error is arbitrary or infinite, and is also left out of `mean`, `bias` and `rmse`.
        """
        table = self.estimates
        has_interval = table["converged"] & (table["se"].notna() | table["ucl"].notna())
        is_beta = table["kind"] == "beta"
        counts = has_interval | (table["converged"] & ~is_beta)
        error = (table["estimate"] - table["truth"]).where(counts)
        covers = (table["lcl"] <= table["truth"]) & (table["truth"] <= table["ucl"])
        excludes_zero = (table["lcl"] > 0) | (table["ucl"] < 0)
        columns = {
            "truth": table["truth"],
            "mean": table["estimate"].where(counts),
            "bias": error,
            "rmse": error**2,
            "mean_se": table["se"].where(has_interval),
            "coverage": covers.astype(float).where(has_interval & table["truth"].notna()),
            "power": excludes_zero.astype(float).where(has_interval & is_beta),
            "converged": table["converged"],
            "with_se": has_interval,
        }
        means = table[_KEYS].assign(**columns).groupby(_KEYS, sort=False).mean()
        return means.assign(rmse=np.sqrt(means["rmse"])).reset_index()

    def data(self, replicate: int) -> pd.DataFrame:
        """The simulated data of one replicate, as `simulate` would give them."""
        number = whole_number("replicate", replicate)
        rng = streams.generator(self.seed, streams.REPLICATES, number)
        return as_frame(self._truth.design.data, self._truth.draw(1, rng))

    @checks_keywords
    def plot(self, quantities: str | list[str] | None = None) -> Any:
        """Draw the spread of each estimate about its truth, beside the coverage of its interval.

        Args:
            quantities: Names from `summary`, or their beginnings such as "N" or "Phi". By
                default, the real parameters.

        Returns:
            The matplotlib figure.
        """
        from matplotlib import pyplot as plt

        summary = self._chosen(quantities)
        names = list(dict.fromkeys(summary["quantity"]))[:_MOST_PLOTTED]
        models = list(dict.fromkeys(summary["model"]))
        height = 1.3 + len(names) * (0.16 + 0.14 * len(models)) + 0.2 * (len(models) - 1)
        figure, (spread, cover) = plt.subplots(
            1, 2, figsize=(8, height), sharey=True, width_ratios=[2, 1], layout="constrained"
        )
        done = self.estimates[self.estimates["converged"]]
        errors = (done["estimate"] - done["truth"]).groupby([done[key] for key in _KEYS])
        quantiles = errors.quantile([0.025, 0.25, 0.5, 0.75, 0.975]).unstack()
        for place, model in enumerate(models):
            own = summary[(summary["model"] == model) & summary["quantity"].isin(names)]
            y = np.array([names.index(name) for name in own["quantity"]], dtype=float)
            y += 0.6 * (place - (len(models) - 1) / 2) / len(models)
            low, lower, middle, upper, high = (
                quantiles.reindex(pd.MultiIndex.from_frame(own[_KEYS])).to_numpy().T
            )
            colour = f"C{place}"
            spread.hlines(y, low, high, color=colour, linewidth=1)
            spread.hlines(y, lower, upper, color=colour, linewidth=4)
            spread.plot(middle, y, "o", color="white", markeredgecolor=colour, markersize=5)
            cover.plot(100 * own["coverage"], y, "o", color=colour, label=model.replace("$", r"\$"))
        for axes, mark in ((spread, 0), (cover, 100 * self.level)):
            axes.axvline(mark, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
            axes.spines[["top", "right"]].set_visible(False)
        spread.set_yticks(range(len(names)), names, parse_math=False)
        spread.set(xlabel="Estimate − truth (median, 50% and 95% of replicates)")
        spread.set_ylim(len(names) - 0.5, -0.5)
        cover.set(xlabel=f"Coverage of the {percent(self.level)} interval (%)")
        cover.set_xlim(min(cover.get_xlim()[0], 100 * self.level - 10), 100.5)
        if len(models) > 1:
            figure.legend(loc="outside upper center", frameon=False)
        return figure

    def _chosen(self, quantities: str | list[str] | None) -> pd.DataFrame:
        summary = self.summary
        if quantities is None:
            return summary[summary["kind"] == "real"]
        wanted = [quantities] if isinstance(quantities, str) else list(quantities)
        stem = summary["quantity"].str.partition("[")[0]
        refuse_unknown("quantity", wanted, dict.fromkeys([*stem, *summary["quantity"]]))
        return summary[stem.isin(wanted) | summary["quantity"].isin(wanted)]

    def _sections(self) -> dict[str, pd.DataFrame]:
        return {
            str(model): table.drop(columns=["model", "kind"])
            .set_index("quantity")
            .rename_axis(None)
            for model, table in self.summary.groupby("model", sort=False)
        }

    def _remark(self) -> str:
        flagged = self.fits["flag"][self.fits["flag"] != ""].value_counts()
        troubles = "; ".join(f"{count} {flag}" for flag, count in flagged.items()) or "none"
        count = self.fits["replicate"].nunique()
        run = f"{count} replicates, seed {self.seed}."
        return f"{run} Flagged fits: {troubles}. Intervals are at {percent(self.level)}."
