"""Models of the same data, ranked by AICc."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymark import rmark_names
from pymark.archive import saved_fits
from pymark.arguments import checks_keywords
from pymark.design.identity import identity
from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED
from pymark.errors import PymarkError, listing, unknown, warn
from pymark.filesystem import FilePath
from pymark.inference.comparable import require_comparable
from pymark.results import fit_warnings, plots
from pymark.results.averaging import Ensemble
from pymark.results.fit import Fit
from pymark.results.intervals import LEVEL
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.results.model_results import fitted_of
from pymark.table_report import TableReport

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_ROWS_SHOWN = 60
_NOTABLE_AICC = 0.1


class ModelSet(TableReport):
    """Models of the same data, best first, as `mark_wrapper` and `collect_models` give them.

    `models[0]` is the best `Fit`, `models["Phi(~1)p(~time)"]` finds one by name, and iterating
    gives `fits`. A fit that has not converged has no trustworthy likelihood or estimates, so it
    is ranked after those that have, and gets no weight.
    """

    def __init__(self, fits: Mapping[str, Fit], failures: Mapping[str, str] | None = None) -> None:
        # Rounded, so that equivalent models stay in the order given on every machine.
        ranked = sorted(
            fits, key=lambda name: (not fits[name].converged, round(fits[name].aicc, 6))
        )
        self._fits = {name: fits[name] for name in ranked}
        self._failures = dict(failures or {})

    @property
    def fits(self) -> list[Fit]:
        """The fitted models, in the order of `table`."""
        return list(self._fits.values())

    @property
    def chat(self) -> float:
        """The variance inflation factor that the models share; see `adjust_chat`."""
        return next(iter(self._fits.values())).chat if self._fits else 1.0

    @property
    def level(self) -> float:
        """The level of the intervals, which the models share; see `adjust_level`."""
        return next(iter(self._fits.values())).level if self._fits else LEVEL

    @property
    def weights(self) -> np.ndarray:
        """The Akaike weight of each of `fits`: 0 if it has not converged, NaN if none has."""
        converged = np.array([fit.converged for fit in self], dtype=bool)
        support = np.exp(-np.where(converged, self._delta, np.inf) / 2)
        return support / support.sum() if support.sum() > 0 else np.full(len(self), np.nan)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model, best first; then a row for each that could not be fitted.

        The columns are `model`, `npar`, `aicc`, `delta_aicc`, `weight`, `deviance`, `neg2lnl`,
        `npar_estimable`, `converged` and `note`, which names a fit's troubles or the reason for
        its failure. If `chat` is not 1, `aicc` is QAICc and `deviance` is divided by `chat`.
        Deviances that are not measured from the same saturated model as the others are NaN.
        """
        fits, blank = self.fits, [np.nan] * len(self._failures)
        notes = [", ".join(fitted_of(fit).flags) for fit in fits]
        return pd.DataFrame(
            {
                "model": [*self._fits, *self._failures],
                "npar": [fit.npar for fit in fits] + blank,
                "aicc": [fit.aicc for fit in fits] + blank,
                "delta_aicc": [*self._delta, *blank],
                "weight": [*self.weights, *blank],
                "deviance": [*_comparable_deviances(fits) / self.chat, *blank],
                "neg2lnl": [fit.neg2lnl for fit in fits] + blank,
                "npar_estimable": [fit.npar_estimable for fit in fits] + blank,
                "converged": [fit.converged for fit in fits] + [False] * len(blank),
                "note": notes + [f"failed: {reason}" for reason in self._failures.values()],
            }
        )

    @checks_keywords
    def plot(
        self,
        name: str | Sequence[str],
        x: str | None = None,
        *,
        by: str | Sequence[str] | None = None,
        panels: plots.Panels = None,
        at: Mapping[str, Any] | None = None,
        derived: bool | None = None,
        level: float | None = None,
        ax: "Axes | FigureBase | None" = None,
    ) -> "Axes":
        """Draw model-averaged values with their unconditional intervals.

        `name`, `x`, `by`, `panels`, `at`, `derived`, `level` and `ax` are as in `Fit.plot`, and
        the averages are those of `model_average`. Only the best models, with 99% of the weight,
        decide what gets a series of its own.
        """
        return plots.plot(ensemble_of_set(self, level), name, x, by, at, derived, ax, panels)

    def save(self, path: FilePath) -> None:
        """Write the models and their data to an archive that `load` opens.

        Args:
            path: The file, such as "models.pymark". One that exists is replaced.
        """
        fits = [fitted_of(fit).saved(name) for name, fit in self._fits.items()]
        saved_fits.save(path, saved_fits.Archive(True, fits, self._failures))

    if not TYPE_CHECKING:  # or type checkers would take any name for an attribute

        def __getattr__(self, name):
            return rmark_names.explain_missing(self, name, rmark_names.SET_FIELDS)

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits.values())

    def __contains__(self, model: object) -> bool:
        if isinstance(model, str):
            return _spelt(self, model) in self._fits
        return model in self.fits

    def __getitem__(self, model: str | int) -> Fit:
        return self._fits[name_in(self, model)]

    @cached_property
    def _delta(self) -> np.ndarray:
        aicc = np.array([fit.aicc for fit in self])
        best = min((fit.aicc for fit in self if fit.converged), default=np.inf)
        return aicc - (best if np.isfinite(best) else np.nan)

    def _sections(self) -> dict[str, pd.DataFrame]:
        q = "" if self.chat == 1 else "Q"
        table = self.table.head(_ROWS_SHOWN).drop(columns="converged")
        table = table.drop(columns=[name for name in ["deviance"] if table[name].isna().all()])
        table["note"] = table["note"].str.replace(r"(?s)^failed: .*", "failed", regex=True)
        decimals = {"npar": 0, "npar_estimable": 0, "weight": 3}
        for name in table.columns[1:-1]:
            places = decimals.get(name, 2)
            table[name] = ["" if np.isnan(x) else f"{x:.{places}f}" for x in table[name]]
        headings = {
            "aicc": f"{q}AICc",
            "delta_aicc": f"Delta{q}AICc",
            "deviance": f"{q}Deviance",
            "neg2lnl": "-2lnL",
            "npar_estimable": "estimable",
        }
        stated = [f"chat = {self.chat:g}"] * bool(q)
        stated += [f"sample size {size:.10g}" for size in _stated_sizes(self)]
        title = f"Models by {q}AICc" + f" ({listing(stated)})" * bool(stated)
        return {title: table.rename(columns=headings)}

    def _remark(self) -> str:
        total = len(self) + len(self._failures)
        count = f"{total} model{'s' * (total != 1)}"
        count += (
            f"; `table` has those after the first {_ROWS_SHOWN}." if total > _ROWS_SHOWN else "."
        )
        return " ".join([count, *concerns_of(self)])


def ensemble_of_set(
    models: ModelSet, level: Any = None, revised: bool = True
) -> Ensemble[MaximumLikelihood]:
    return Ensemble.weighted([fitted_of(fit) for fit in models], models.weights, level, revised)


def replace_fits(models: ModelSet, change: Callable[[str, Fit], Fit]) -> ModelSet:
    """A new set of what `change` makes of each name and fit."""
    fits = {name: change(name, fit) for name, fit in models._fits.items()}
    return ModelSet(fits, models._failures)


def _spelt(models: ModelSet, model: str) -> str:
    """The set's own spelling of a name that may differ from it in blanks."""
    bare = "".join(model.split())
    alike = [name for name in (*models._fits, *models._failures) if "".join(name.split()) == bare]
    return alike[0] if len(alike) == 1 else model


def name_in(models: ModelSet, model: Any) -> str:
    """The name of a fitted model that is given by name or by rank."""
    names = [*models._fits, *models._failures]
    if isinstance(model, Integral) and -len(models) <= int(model) < len(names):
        model = names[int(model) if int(model) >= 0 else len(models) + int(model)]
    if not isinstance(model, str):
        raise PymarkError(
            f"The set has no model {model!r}. Give a name, or a row of the table from 0 to "
            f"{len(names) - 1}; collect_models(models.fits[:3]) makes a smaller set."
        )
    model = _spelt(models, model)
    if model in models._failures:
        raise PymarkError(f"{model} could not be fitted: {models._failures[model]}")
    if model not in models._fits:
        if way := rmark_names.SET_FIELDS.get(model.replace(".", "_")):
            raise PymarkError(f"The set has no model {model!r}. {way}")
        raise unknown("model", model, names)
    return model


def concerns_of(models: ModelSet) -> list[str]:
    """What a reader of the weights must know."""
    concerns = []
    if models._failures:
        name, reason = next(iter(models._failures.items()))
        first = f"{name}: " * (len(models._failures) > 1)
        concerns.append(f"Could not be fitted: {listing(models._failures, 3)}. {first}{reason}")
    if stalled := [name for name, fit in models._fits.items() if not fit.converged]:
        concerns.append(f"Not converged, and so given no weight: {listing(stalled, 3)}.")
        endless = [x for x in map(fitted_of, models) if x.solution.unbounded]
        if running := _counted(endless, BOUNDARY, CONFOUNDED):
            concerns.append(f"With no finite optimum, these have no estimate: {running}.")
        if (models._delta[-len(stalled) :] < 0).any():
            concerns.append("One of those fits the data best, so the ranking is in doubt.")
    if crowded := [name for name, fit in models._fits.items() if np.isinf(fit.aicc)]:
        concerns.append(f"Too many parameters for AICc on these data: {listing(crowded, 3)}.")
    return concerns


def troubles_of(models: ModelSet) -> list[str]:
    """The troubles of the converged fits in brief, for those that have given no warning."""
    flagged: dict[str, list[MaximumLikelihood]] = defaultdict(list)
    for fit in map(fitted_of, models):
        for flag in fit.flags if fit.converged else ():
            flagged[flag].append(fit)
    if not flagged:
        return []
    counts, examples = [], []
    for flag, fits in flagged.items():
        which = ""
        if flag in (BOUNDARY, CONFOUNDED):
            which = _counted(fits, flag)
            if values := fit_warnings.reals_that_are(fits[0], flag):
                examples.append(f"In {fits[0].name}, `{flag}` is for {listing(values, 4)}.")
        counts.append(f"{flag} in {len(fits)}" + f" ({which})" * bool(which))
    return [
        f"Of {len(models)} fits: {listing(counts)}.",
        *examples,
        "See the table's `note`, and each fit's `warnings`.",
    ]


def _counted(fits: list[MaximumLikelihood], *statuses: str) -> str:
    """The parameters that have such a status, and in how many of the fits if not in all."""
    counts = Counter(x for fit in fits for x in fit_warnings.parameters_that_are(fit, statuses))
    if set(counts.values()) == {len(fits)}:
        return listing(counts)
    return listing(f"{name} in {n}" for name, n in counts.most_common())


def _comparable_deviances(fits: list[Fit]) -> np.ndarray:
    deviance = np.array([fit.deviance for fit in fits])
    origin = np.array([fit.neg2lnl for fit in fits]) - deviance
    saturated = np.array([fitted_of(fit).design.has_saturated for fit in fits], dtype=bool)
    # Individual covariates put the origin at zero, and other groups put it elsewhere.
    shown = saturated if saturated.any() else ~saturated
    if not len(fits) or np.ptp(origin[shown]) > 1e-6:
        return np.full(len(fits), np.nan)
    return np.where(np.abs(origin - origin[shown][0]) <= 1e-6, deviance, np.nan)


@checks_keywords
def collect_models(fits: Iterable[Fit | ModelSet] | Mapping[str, Fit]) -> ModelSet:
    """Rank fits of the same data by AICc.

    Fits are refused if they differ in their histories, `chat`, a chosen `ess`, `level` or
    `unseen_covariates`, or if their likelihoods cannot be compared, as those of `Closed` and
    `Huggins` cannot.

    Args:
        fits: A list of fits and model sets, or a dict of fits by the names to show.

    Returns:
        A `ModelSet`.

    Example:
        >>> collect_models([constant, by_time]).table
    """
    named: list[tuple[str, Any]] = []
    failures: dict[str, str] = {}
    if isinstance(fits, Mapping):
        named = [(str(name), fit) for name, fit in fits.items()]
    else:
        several = isinstance(fits, Iterable) and not isinstance(fits, ModelSet | str)
        for each in fits if several else [fits]:
            if isinstance(each, ModelSet):
                named += each._fits.items()
                failures |= each._failures
            else:
                named.append((each.name if isinstance(each, Fit) else "", each))
    if wrong := [type(fit).__name__ for _, fit in named if not isinstance(fit, Fit)]:
        raise PymarkError(f"collect_models was given a {wrong[0]}. Give a list of fits from mark.")
    if not named:
        raise PymarkError("collect_models was given no fitted model. Give a list of fits.")
    names = distinct_names([name for name, _ in named])
    by_name = {name: fit for name, (_, fit) in zip(names, named, strict=True)}
    require_comparable(by_name)
    _require_same_choices(list(by_name.values()))
    models = ModelSet(by_name, {name: why for name, why in failures.items() if name not in by_name})
    if concerns := concerns_of(models) + _repeats(by_name) + _sample_sizes(models.fits):
        warn(" ".join(concerns))
    return models


def _require_same_choices(fits: list[Fit]) -> None:
    if len(levels := {fit.level for fit in fits}) > 1:
        raise PymarkError(
            f"The fits have intervals of different levels ({listing(sorted(levels))}). Give each "
            "the same one with adjust_level."
        )
    sizes = dict.fromkeys(f"{size:.10g}" for size in sorted(fit.ess for fit in fits))
    if _stated_sizes(fits) and len(sizes) > 1:
        raise PymarkError(
            f"The fits have different sample sizes for AICc ({listing(sizes)}). Give each the "
            "same one with adjust_ess."
        )


def _stated_sizes(fits: Iterable[Fit]) -> list[float]:
    """The sample size that the user chose, if any."""
    return [fit.ess for fit in fits if fitted_of(fit).stated_ess is not None][:1]


def distinct_names(names: list[str]) -> list[str]:
    """The names, with a number after each that repeats an earlier one."""
    taken: dict[str, None] = {}
    for name in names:
        free, number = name, 1
        while free in taken:
            free = f"{name} #{(number := number + 1)}"
        taken[free] = None
    return list(taken)


def _repeats(fits: dict[str, Fit]) -> list[str]:
    """Of fits with one likelihood, those with the meaning, or the formulas, of an earlier one."""
    ties = Counter(round(fit.neg2lnl, 4) for fit in fits.values())
    seen: set[tuple[Any, ...]] = set()
    repeated = []
    for name, fit in fits.items():
        if ties[score := round(fit.neg2lnl, 4)] > 1:
            marks = {(score, identity(fitted_of(fit).design)), (score, fit.name, fit.npar)}
            repeated += [name] * bool(marks & seen)
            seen |= marks
    if not repeated:
        return []
    return [f"In the set twice, which doubles a model's weight: {listing(repeated, 3)}."]


def _sample_sizes(fits: list[Fit]) -> list[str]:
    """MARK counts the sample size differently for some types whose likelihoods are comparable."""
    sizes = [fit.ess for fit in fits]
    low, high, k = min(sizes), max(sizes), max(fit.npar for fit in fits)
    if low <= k + 1:
        return []
    shift = 2 * k * (k + 1) * (1 / (low - k - 1) - 1 / (high - k - 1))
    if shift < _NOTABLE_AICC:
        return []
    return [
        f"The model types count the effective sample size differently ({low:g} to {high:g}). "
        f"Each AICc uses its own, which moves the differences by up to {shift:.2f}; adjust_ess "
        "gives them all one."
    ]


def require_set(models: Any) -> ModelSet:
    """The argument as a `ModelSet`, which it may be already."""
    return models if isinstance(models, ModelSet) else collect_models(models)
