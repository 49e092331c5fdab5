"""The bootstrap of animals or clusters, for any function of the estimates of a fit or a set."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import checks_keywords, whole_number
from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED
from pymark.errors import PymarkError, listing, refuse_unknown, warn, warnings_to
from pymark.inference.estimate_function import EstimateFunction, Function, Sources, records_key
from pymark.inference.replicas import Evaluated, Inputs, evaluate
from pymark.inference.resamples import Refits, Resampler, refit, replicated, require_resamplable
from pymark.results.intervals import percent
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.simulation import streams
from pymark.table_report import TableReport

_RESAMPLES, _UNSEEN = 10, 11  # uses of the seed
_MOST_MISSING = 0.5  # of the resamples or of the weight, if a value is to have an error
_STUCK = 1e-4  # a standard error, relative to the estimate or to one, of what never left its end
_ROWS_SHOWN = 40


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(TableReport):
    """What `bootstrap` found.

    Attributes:
        table: For each value, its `estimate` from the data; the `mean`, `se` and percentiles `lcl`
            and `ucl` of the `resamples` that gave it; and a `note` on any that did not.
        draws: A row for each resample, and a column for each value; NaN where it has none.
        models: For each model, its mean `weight`, the share of resamples in which it was `best`,
            and in how many it was `not_converged` or had `no_finite_optimum`.
        failed: The rows of `draws` in which no model could be fitted.
        level: That of the intervals.
        seed: The seed that gives these results again.
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    models: pd.DataFrame
    failed: list[int]
    level: float
    seed: int

    def _sections(self) -> dict[str, pd.DataFrame]:
        title = f"Bootstrap, with {percent(self.level)} percentile intervals"
        return {title: self.table.head(_ROWS_SHOWN), "Models": self.models.head(_ROWS_SHOWN)}

    def _remark(self) -> str:
        n, long = len(self.draws), max(len(self.table), len(self.models)) > _ROWS_SHOWN
        return f"{n - len(self.failed)} of {n} resamples were fitted; seed {self.seed}." + (
            f" `table` and `models` have the rows after the first {_ROWS_SHOWN}." * long
        )


@checks_keywords
def bootstrap(
    models: Sources,
    function: Function | None = None,
    *,
    replicates: int = 1000,
    cluster: str | Sequence[str] | Mapping[Any, str | Sequence[str]] | None = None,
    average: bool = True,
    level: float | None = None,
    seed: int | None = None,
    chunk_size: int | None = None,
    device: Any = None,
    executor: Any = None,
    progress: bool = True,
) -> Bootstrap:
    """Resample animals or clusters with replacement, and refit a model or a whole set to each.

    Args:
        models: A `Fit`, a `ModelSet` or list of fits, or a dict of these as for `delta_method`.
            Fits of the same records get the same resamples, and others independent ones.
        function: What to work out from each refit, as for `draw_estimates`.
        replicates: How many resamples.
        cluster: A column of the data, or several, whose levels are resampled whole: broods,
            pairs or sites. By default, animals are. For several fits it can be a dict by
            their keys.
        average: A set is ranked anew in each resample, and the function gets its averaged
            estimates. If False, it gets those of the resample's best model.
        level: That of the intervals; by default, the fit's own.
        seed, chunk_size, device, executor, progress: As for `simulation_study`.

    Returns:
        A result with a `table` of errors and intervals, each resample's values as `draws`, and
        how the `models` fared.

    Example:
        >>> bootstrap(models, lambda e: e.real("Phi") ** 25, cluster="brood", seed=1).table
    """
    n, seed = whole_number("replicates", replicates, least=2), streams.checked_seed(seed)
    traced = EstimateFunction(models, function, level)
    limits.REPLICATE_ESTIMATES.check(n * max(traced.n_inputs, len(traced.names)), "replicates")
    level = traced.level
    options = {"chunk_size": chunk_size, "device": device, "executor": executor}
    refits = _refit_all(traced, cluster, seed, replicates=n, progress=progress, **options)

    inputs, failed = np.empty((1 + n, traced.n_inputs)), np.zeros(1 + n, dtype=bool)
    arbitrary, on_boundary = np.zeros(inputs.shape, dtype=bool), np.zeros(traced.n_inputs, bool)
    fared, rng = {}, streams.generator(seed, _UNSEEN)
    for source, ensemble in traced.ensembles.items():
        fits, own = ensemble.fits, traced.columns(source)
        weights = _weights(fits, refits[source])
        fared[source] = _fared(fits, refits[source], weights[:, 1:])
        failed |= ~weights.any(axis=0)
        stand_ins = [replicated(*each, rng) for each in zip(fits, refits[source], strict=True)]
        with warnings_to(lambda _: None):  # they were given when the function was first run
            found = list(map(Inputs.of, traced.inputs_of(source, stand_ins)))
        weights = weights if average else _best(weights)
        inputs[:, own], arbitrary[:, own], on_boundary[own] = _averaged(found, weights)
    if failed[1:].all():
        raise PymarkError("No resample could be fitted. The data are too sparse for this model.")

    values = evaluate(traced, inputs[~failed], arbitrary[~failed], on_boundary)
    draws = np.full((n, len(traced.names)), np.nan)
    draws[~failed[1:]] = values.values[1:]
    result = Bootstrap(
        _table(values, n, level).set_axis(traced.labelled),
        pd.DataFrame(draws, pd.RangeIndex(n, name="resample"), traced.labelled),
        fared[None] if None in fared else pd.concat(fared, names=["source"]),
        np.flatnonzero(failed[1:]).tolist(),
        level,
        seed,
    )
    if concerns := _concerns(result):
        warn(" ".join(concerns))
    return result


def _refit_all(
    traced: EstimateFunction, cluster: Any, seed: int, **options: Any
) -> dict[Hashable, list[Refits]]:
    """For each source, each model's refits."""
    studies: dict[bytes, tuple[list[str], list[MaximumLikelihood]]] = {}
    for source, columns in _clusters(cluster, list(traced.ensembles)).items():
        fits = traced.ensembles[source].fits
        for fit in fits:
            require_resamplable(fit)
        keys = set(map(records_key, {id(fit.data): fit.data for fit in fits}.values()))
        if len(keys) > 1:
            raise PymarkError(
                "The models of a set list their histories in different rows, so they cannot be "
                "given the same resamples. Fit them all to one frame."
            )
        shared, together = studies.setdefault(keys.pop(), (columns, []))
        if shared != columns:
            raise PymarkError(
                f"{source} shares its records with another fit. Give both one cluster."
            )
        together.extend(fits)
        if fits[0].chat > 1 and not columns:
            warn(
                "A bootstrap of animals takes them as independent, and its errors do not grow "
                "with c-hat. Give the cluster that they share their fates in."
            )
    jobs = [(Resampler.of(fits[0].data, columns), fits) for columns, fits in studies.values()]
    found: dict[int, Refits] = {}
    for number, (resampler, fits) in enumerate(jobs):
        own = int(streams.generator(seed, _RESAMPLES, number).integers(2**62))
        found |= zip(map(id, fits), refit(resampler, fits, seed=own, **options), strict=True)
    return {key: [found[id(fit)] for fit in each.fits] for key, each in traced.ensembles.items()}


def _clusters(cluster: Any, sources: list[Hashable]) -> dict[Hashable, list[str]]:
    """For each source, the columns that make its clusters."""
    given = cluster if isinstance(cluster, Mapping) else dict.fromkeys(sources, cluster)
    refuse_unknown("fit in cluster:", given, sources)

    def columns(names: Any) -> list[str]:
        return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]

    return {source: columns(given.get(source)) for source in sources}


def _weights(fits: list[MaximumLikelihood], refits: list[Refits]) -> np.ndarray:
    """(models, 1 + B) Akaike weights, in the data and in each resample; 0 for a failure. A model
    keeps the penalty that it has in the data."""
    scores = np.array(
        [
            np.append(x.solution.neg2lnl, own.neg2lnl) / x.chat
            for x, own in zip(fits, refits, strict=True)
        ]
    )
    if len(fits) > 1:
        scores += np.array([fit.aicc for fit in fits])[:, None] - scores[:, :1]
    usable = np.isfinite(scores)
    least = scores.min(axis=0, where=usable, initial=np.finfo(float).max)
    support = usable * np.exp((least - np.where(usable, scores, least)) / 2)
    return support / np.maximum(support.sum(axis=0), 1)


def _best(weights: np.ndarray) -> np.ndarray:
    """Rounded, so that of equivalent models the first is taken on every machine."""
    return (np.arange(len(weights))[:, None] == weights.round(6).argmax(axis=0)) * (weights > 0)


def _fared(
    fits: list[MaximumLikelihood], refits: list[Refits], weights: np.ndarray
) -> pd.DataFrame:
    fitted = max(weights.any(axis=0).sum(), 1)
    columns = {
        "weight": weights.sum(axis=1) / fitted,
        "best": _best(weights).sum(axis=1) / fitted,
        "not_converged": [(np.isnan(x.neg2lnl) & ~x.unbounded).sum() for x in refits],
        "no_finite_optimum": [x.unbounded.sum() for x in refits],
    }
    return pd.DataFrame(columns, pd.Index([fit.name for fit in fits], name="model"))


def _averaged(models: list[Inputs], weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The (1 + B, k) inputs, which of them are arbitrary, and the (k,) on a boundary. As in
    `model_average`, a value leaves out the models that do not determine it."""
    usual = models[weights[:, 0].argmax()].values[0]
    shifts, known, on_boundary = np.zeros(models[0].values.shape), 0.0, 0.0
    for own, weight in zip(models, weights[..., None], strict=True):
        shifts += weight * np.where(own.arbitrary, 0, own.values - usual)
        known += weight * ~own.arbitrary
        on_boundary += weight[0] * own.on_boundary
    values = usual + shifts / np.maximum(known, 1e-300)
    return values, np.less(known, 1 - _MOST_MISSING), np.greater(on_boundary, _MOST_MISSING)


def _table(found: Evaluated, n: int, level: float) -> pd.DataFrame:
    estimate, draws = found.values[0], pd.DataFrame(found.values[1:])
    table = pd.DataFrame({"estimate": estimate, "mean": draws.mean(), "se": draws.std()})
    table["lcl"], table["ucl"] = draws.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
    stuck = found.on_boundary & (table["se"] < _STUCK * np.maximum(np.abs(estimate), 1))
    table["resamples"] = draws.count()
    table.loc[stuck | (table["resamples"] < (1 - _MOST_MISSING) * n), ["se", "lcl", "ucl"]] = np.nan

    def note(value: int) -> str:
        if found.arbitrary[0, value]:
            return CONFOUNDED
        lacking = {"undetermined": found.arbitrary, "not finite": found.undefined}
        notes = [f"{why} in {k}" for why, x in lacking.items() if (k := x[1:, value].sum())]
        return ", ".join([BOUNDARY] * bool(found.on_boundary[value]) + notes)

    return table.assign(note=list(map(note, range(len(table)))))


def _concerns(result: Bootstrap) -> list[str]:
    concerns, n, notes = [], len(result.draws), result.table["note"]
    failures = result.models[["not_converged", "no_finite_optimum"]].sum(axis=1)
    if result.failed:
        concerns.append(
            f"{len(result.failed)} of {n} resamples could not be fitted. They are often the "
            "extreme ones, so the intervals of the others may be too narrow."
        )
    if len(partly := failures[failures > len(result.failed)]):
        counts = [
            f"{name} in {k}"
            for name, k in zip(partly.index.get_level_values(-1), partly, strict=True)
        ]
        concerns.append(f"Given no weight where they failed: {listing(counts, 3)}.")
    if len(noted := notes[notes != ""]):
        values = listing([f"{name} ({note})" for name, note in noted.items()], 3)
        concerns.append(f"Not all the uncertainty is shown of {values}; see `note` in the table.")
    return concerns
