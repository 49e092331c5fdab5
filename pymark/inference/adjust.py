"""Changing what AICc, the errors and the intervals assume, without fitting again."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

from pymark.arguments import checks_keywords, whole_number
from pymark.errors import PymarkError
from pymark.fitting import SampleSize, checked_chat, checked_ess
from pymark.inference.model_set import ModelSet, name_in, replace_fits, require_set
from pymark.posterior.posterior import Posterior
from pymark.results.fit import Fit
from pymark.results.intervals import checked_level
from pymark.results.model_results import fitted_of

Models = TypeVar("Models", Fit, ModelSet)
Results = TypeVar("Results", Fit, ModelSet, Posterior)


@checks_keywords
def adjust_chat(models: Models, chat: float) -> Models:
    """Allow for overdispersion: rank by QAICc, and multiply every variance by `chat`.

    Args:
        models: A `Fit` or a `ModelSet`, which is left as it is.
        chat: The variance inflation factor. It replaces any earlier one. RMark's order, with
            this argument first, is also understood.

    Returns:
        A new `Fit` or `ModelSet`.

    Example:
        >>> adjust_chat(models, 1.4).table
    """
    given: Any = (chat, models) if isinstance(chat, Fit | ModelSet | list) else (models, chat)
    value = checked_chat(given[1])
    return _changed(given[0], lambda name, fit: _with(fit, chat=value))


@checks_keywords
def adjust_ess(models: Models, ess: SampleSize) -> Models:
    """Choose the sample size in AICc, which changes nothing else but the weights that follow.

    Args:
        models: A `Fit` or a `ModelSet`, which is left as it is.
        ess: A number; "animals" or "sites" for as many as the data hold; `math.inf` for AIC, with
            no correction; or None for MARK's effective sample size.

    Returns:
        A new `Fit` or `ModelSet`.

    Example:
        >>> adjust_ess(models, "animals").table
    """
    if isinstance(ess, Fit | ModelSet):
        raise PymarkError("The fit or set comes first, as in adjust_ess(models, 120).")
    return _changed(
        models, lambda name, fit: _with(fit, stated_ess=checked_ess(ess, fitted_of(fit).design))
    )


@checks_keywords
def adjust_level(models: Results, level: float) -> Results:
    """Set the level of every interval that follows from a fit, a set or a posterior.

    Args:
        models: A `Fit`, `ModelSet` or `Posterior`, which is left as it is.
        level: Between 0 and 1.

    Returns:
        A new one of the same kind.

    Example:
        >>> adjust_level(fit, 0.85).beta
    """
    if isinstance(level, Fit | ModelSet | Posterior):
        raise PymarkError("The fit or set comes first, as in adjust_level(fit, 0.85).")
    value = checked_level(level)
    if isinstance(models, Posterior):
        return cast(Any, Posterior)(replace(fitted_of(models), level=value))
    return _changed(models, lambda name, fit: _with(fit, level=value))


@checks_keywords
def adjust_parameter_count(
    models: Models, npar: int | Mapping[str | int, int] | None = None
) -> Models:
    """Set the number of parameters that AICc counts.

    Args:
        models: A `Fit` or a `ModelSet`, which is left as it is.
        npar: For a fit, the count. For a set, a dict of counts by model name or rank. By default
            each model gets its `npar_estimable`, which leaves out confounded parameters.

    Returns:
        A new `Fit` or `ModelSet`.

    Example:
        >>> adjust_parameter_count(models, {"Phi(~time)p(~time)": 11})
    """
    if npar is None:
        return _changed(models, lambda name, fit: _with(fit, stated_npar=fit.npar_estimable))
    if isinstance(models, Fit):
        return _changed(
            models, lambda name, fit: _with(fit, stated_npar=whole_number("npar", npar))
        )
    if not isinstance(npar, Mapping):
        raise PymarkError(
            f"npar is {npar!r}. For a set, give counts by model, as in {{'Phi(~time)p(~1)': 6}}."
        )
    models = require_set(models)
    counts = {name_in(models, model): whole_number("npar", n) for model, n in npar.items()}
    return _changed(
        models, lambda name, fit: _with(fit, stated_npar=counts[name]) if name in counts else fit
    )


def _with(fit: Fit, **changes: Any) -> Fit:
    return Fit(replace(fitted_of(fit), **changes))


def _changed(models: Any, change: Callable[[str, Fit], Fit]) -> Any:
    if isinstance(models, Fit):
        return change(models.name, models)
    return replace_fits(require_set(models), change)
