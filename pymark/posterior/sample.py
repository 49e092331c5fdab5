"""`sample`: from data, formulas and priors to a posterior."""

import inspect
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pymark import limits
from pymark.arguments import number, whole_number
from pymark.design.design import Design
from pymark.engine.likelihood.entries import theta_size
from pymark.engine.runtime.devices import find_devices
from pymark.errors import PymarkError, warn
from pymark.fitting import PROCESSING
from pymark.posterior.extras import import_extra
from pymark.posterior.posterior import Posterior
from pymark.posterior.sampled_model import SampledModel
from pymark.posterior.stated_model import stated_model
from pymark.processing import ProcessedData
from pymark.progress import progress_bar
from pymark.results.intervals import LEVEL, checked_level
from pymark.rmark_names import refuse_keywords
from pymark.simulation.streams import checked_seed


def sample(
    data: ProcessedData | pd.DataFrame,
    ddl: Mapping[str, pd.DataFrame] | None = None,
    model_parameters: Mapping[str, Any] | None = None,
    *,
    priors: Mapping[str, Any] | None = None,
    draws: int | None = None,
    warmup: int = 500,
    chains: int = 4,
    seed: int | None = None,
    target_accept: float | None = None,
    level: float = LEVEL,
    model_name: str | None = None,
    unseen_covariates: Mapping[str, Any] | None = None,
    design_parameters: Mapping[str, Mapping[str, Any]] | None = None,
    device: Any = None,
    progress: bool = True,
    **processing: Any,
) -> Posterior:
    """Draw from a model's posterior, with NumPyro's No-U-Turn sampler.

    Args:
        data, ddl, model_parameters, model_name, unseen_covariates, design_parameters: As in `mark`.
        priors: NumPyro distributions, in place of the defaults that the result prints. One under
            a name in `beta` or `random` is for that beta or standard deviation. One under a
            parameter is for each of its betas; or, if it keeps within the parameter's range, as
            `Beta(1, 1)` and `Dirichlet` do, for each of its real values.
        draws: How many to keep of each chain: by default 1,000, or 2,000 with random terms, whose
            standard deviations mix more slowly.
        warmup: How many come before those, and tune the sampler.
        chains: They run side by side, on as many cores as there are.
        seed: The same seed gives the same draws. By default a fresh one, which the result keeps.
        target_accept: The sampler's rate of acceptance. Nearer to 1, it takes shorter steps,
            which are slower and diverge less. By default 0.85, or 0.95 for a small model with
            random terms.
        level: That of the intervals.
        device: The JAX device: "cpu", "gpu", "gpu:1" or a `jax.Device`.
        progress: Whether a long run shows how it goes, in a terminal or notebook.
        **processing: The arguments of `process_data`, if `data` is a DataFrame.

    Returns:
        A `Posterior`. What is wrong with it is raised as a `PymarkWarning`, and kept in its
        `warnings`.

    Example:
        >>> sample(data, model_parameters={"Phi": "~sex + (1|time)"}, seed=1).random
    """
    refuse_keywords("sample", processing, [*_OWN, *PROCESSING])
    import_extra("numpyro", "sample")
    from pymark.posterior.chains import Settings
    from pymark.posterior.run import draw_posterior

    chains, warmup = whole_number("chains", chains, least=1), whole_number("warmup", warmup)
    seed, level, place = checked_seed(seed), checked_level(level), find_devices(device)[0]
    stated = model_parameters, design_parameters, unseen_covariates, processing
    model = stated_model(data, ddl, *stated, place, None if model_name is None else str(model_name))
    settings = Settings(chains, *_draws_and_acceptance(model.design, draws, target_accept), warmup)
    limits.DRAWS.check(chains * settings.draws * theta_size(model.design))
    with progress_bar(chains * (warmup + settings.draws), bool(progress) and "Sampling") as advance:
        found = draw_posterior(model, priors, settings, seed, place, advance)
    posterior = Posterior(SampledModel(model, found, level=level))
    for message in posterior.warnings:
        warn(f"{posterior.name}: {message}")
    return posterior


_OWN = list(inspect.signature(sample).parameters)[:-1]
_SMALL = 200  # betas and effects; more keep the steps short by themselves


def _draws_and_acceptance(design: Design, draws: Any, accept: Any) -> tuple[int, float]:
    if draws is None:
        draws = 2000 if design.random else 1000
    if accept is None:
        accept = 0.95 if design.random and theta_size(design) <= _SMALL else 0.85
    if not 0 < (accept := number("target_accept", accept)) < 1:
        raise PymarkError(f"target_accept is {accept:g}. Give a share below 1, such as 0.95.")
    return whole_number("draws", draws, least=4), accept
