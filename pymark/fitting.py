"""`mark`: from data and formulas to a fitted model."""

import inspect
from collections.abc import Mapping, Sequence
from numbers import Real
from time import monotonic
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pymark.arguments import number, numbers, whole_number
from pymark.data.refusals import RecordError
from pymark.design.design import Design
from pymark.design.design_data import make_design_data
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.statement import FormulaModel, Statement, restated
from pymark.engine.search.solve import OutOfTimeError, require_possible, solve
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.processing import ProcessedData, consent_to_drop, process_data, require_processed
from pymark.progress import progress_bar
from pymark.results.fit import Fit
from pymark.results.intervals import LEVEL, checked_level
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.results.model_results import fitted_of
from pymark.rmark_names import refuse_keywords

Initial: TypeAlias = Fit | Mapping[str, float] | pd.Series | Sequence[float] | float | None
SampleSize: TypeAlias = float | str | None
PROCESSING = list(inspect.signature(process_data).parameters)[1:]
_MOST_STARTS = 10_000


def mark(
    data: ProcessedData | pd.DataFrame,
    ddl: Mapping[str, pd.DataFrame] | None = None,
    model_parameters: Mapping[str, Any] | None = None,
    *,
    initial: Initial = None,
    chat: float = 1.0,
    ess: SampleSize = None,
    level: float = LEVEL,
    unseen_covariates: Mapping[str, Any] | None = None,
    starts: int | None = None,
    model_name: str | None = None,
    design_parameters: Mapping[str, Mapping[str, Any]] | None = None,
    device: Any = None,
    time_limit: float | None = None,
    progress: bool = True,
    **processing: Any,
) -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        data: The result of `process_data`, or a DataFrame to process with `**processing`.
        ddl: The design data; by default, those of `make_design_data`.
        model_parameters: By parameter, a formula or a dict of `formula`, `link`, `share`,
            `remove_intercept` and `fixed`. `fixed` is a number, or names cells by design columns
            or by `index` (counted from 1), as in `{"time": [2, 3], "value": 0}`. Parameters that
            are left out take RMark's defaults.
        initial: Betas to start from, besides the usual start: an earlier `Fit` or a dict (matched
            by name), one value per beta, or one for all.
        chat: The variance inflation factor.
        ess: The sample size in AICc, as `adjust_ess` takes it; by default, MARK's.
        level: That of the intervals.
        unseen_covariates: Individual covariates to assume for the animals never caught. This
            exists to reproduce MARK, which takes those of one arbitrary animal.
        starts: How many starting points to try; by default, more than one for the model types
            that are prone to local optima. They are the same on every run.
        model_name: A name for tables, in place of the formulas.
        design_parameters: The `parameters` of `make_design_data`, if `ddl` is not given.
        device: The JAX device: "cpu", "gpu", "gpu:1" or a `jax.Device`.
        time_limit: Seconds after which to stop, and give the best point so far as a fit that has
            not converged. Compiling counts towards it, but is never cut short.
        progress: Whether a long fit shows how it goes, in a terminal or notebook.
        **processing: The arguments of `process_data`, if `data` is a DataFrame. With processed
            data, they may only repeat what was given.

    Returns:
        A `Fit`. What is wrong with it is raised as a `PymarkWarning`, and kept in `fit.warnings`.

    Example:
        >>> fit = mark(frame, model="CJS", groups=["sex"], model_parameters={"Phi": "~sex"})
    """
    refuse_keywords("mark", processing, [*_OWN, *PROCESSING])
    compiler = prepare(data, ddl, design_parameters, processing)
    formulas = {} if model_parameters is None else model_parameters
    title = None if model_name is None else str(model_name)
    model = FormulaModel(compiler, formulas, unseen_covariates, title)
    return fit_statement(
        model,
        initial=initial,
        chat=chat,
        ess=ess,
        level=level,
        starts=starts,
        device=device,
        time_limit=time_limit,
        progress=progress,
    )


_OWN = list(inspect.signature(mark).parameters)[:-1]


def prepare(
    data: Any, ddl: Any, design_parameters: Any, processing: Mapping[str, Any]
) -> FormulaCompiler:
    """Do whichever of the two steps before fitting the user has not."""
    if isinstance(ddl, str):
        raise PymarkError(f"The second argument is the design data. Write model={ddl!r}.")
    if isinstance(data, pd.DataFrame):
        data = process_data(data, **processing)
    elif isinstance(data, ProcessedData):
        _refuse_other_processing(data, processing)
    if ddl is None:
        ddl = make_design_data(require_processed(data), design_parameters)
    elif design_parameters is not None:
        raise PymarkError("Give ddl or design_parameters, not both: the latter only makes a ddl.")
    elif isinstance(ddl, Mapping) and not any(isinstance(x, pd.DataFrame) for x in ddl.values()):
        raise PymarkError(
            "The second argument is the design data. Pass formulas by name: model_parameters={...}."
        )
    return FormulaCompiler(require_processed(data), ddl)


def _refuse_other_processing(data: ProcessedData, processing: Mapping[str, Any]) -> None:
    """RMark's users often repeat `model` or `time_intervals`, which is harmless if they agree."""

    def plain(value: Any) -> list[Any]:
        return np.ravel(np.array(value, dtype=object)).tolist()

    if other := [name for name, x in processing.items() if plain(x) != plain(data.arguments[name])]:
        raise PymarkError(
            f"The data are already processed, with another value of {listing(other)}. Give it to "
            "process_data instead."
        )


def fit_statement(
    model: Statement,
    *,
    initial: Initial,
    chat: float,
    ess: SampleSize,
    level: float,
    starts: int | None,
    device: Any,
    time_limit: float | None,
    progress: bool,
) -> Fit:
    """Fit a model, however it was stated, and warn of what is wrong with the result."""
    chat, level, starts = checked_chat(chat), checked_level(level), checked_starts(starts)
    if time_limit is not None and number("time_limit", time_limit) <= 0:
        raise PymarkError(f"time_limit is {time_limit}. Give a positive number of seconds.")
    deadline = monotonic() + (np.inf if time_limit is None else float(time_limit))
    (model,) = on_possible_records([model])
    size = checked_ess(ess, model.design)
    with progress_bar(None, bool(progress) and "Fitting") as advance:

        def watch(neg2lnl: float) -> None:
            advance(0, f"-2lnL {neg2lnl:.3f}")
            if monotonic() > deadline:
                raise OutOfTimeError

        solution = solve(model.design, initial_betas(model.design, initial), starts, device, watch)
    fit = Fit(MaximumLikelihood(model, solution, chat, stated_ess=size, level=level))
    for message in fit.warnings:
        warn(f"{fit.name}: {message}")
    return fit


def on_possible_records(models: list[Any]) -> list[Any]:
    """Models of one data set, without the records that the fixed values of any rule out.

    They stay as they are unless the data were processed with `drop_impossible`.
    """
    if not (models and models[0].design.data.arguments["drop_impossible"]):
        return models
    for place in range(len(models)):
        design = models[place].design
        try:
            require_possible(design)
        except RecordError as error:
            warn(consent_to_drop(error, design.data.histories, design.data.arguments))
            models = restated(models, design.data.without(error.positions))
    return models


def checked_chat(chat: Any) -> float:
    if (value := number("chat", chat)) <= 0:
        raise PymarkError(f"chat is {value:g}. Give a positive number; 1 means no adjustment.")
    if value < 1:
        warn(f"chat is {value:g}, which narrows the intervals. The usual practice is to use 1.")
    return value


def checked_ess(ess: Any, design: Design) -> float | None:
    """The sample size that was chosen for AICc, or None for MARK's."""
    if ess is None:
        return None
    if isinstance(ess, str) and ess in ("animals", "sites"):
        design.require_histories()
        return float(design.data.histories.freq.sum())
    if isinstance(ess, bool) or not (isinstance(ess, Real) and float(ess) > 0):
        raise PymarkError(
            f"ess is {ess!r}. Give a positive number, 'animals' or 'sites' for as many as the data "
            "hold, or None for MARK's effective sample size."
        )
    return float(ess)


def checked_starts(starts: Any) -> int | None:
    if starts is not None and whole_number("starts", starts, least=1) > _MOST_STARTS:
        raise PymarkError(f"starts is {starts}. Give at most {_MOST_STARTS:,}.")
    return None if starts is None else int(starts)


def initial_betas(design: Design, initial: Initial) -> np.ndarray | None:
    """Starting values, NaN where none was given. By name, those of the random terms follow."""
    if initial is None:
        return None
    names = design.parameter_names
    if isinstance(initial, Fit):
        # A beta with no standard error may stand anywhere, and would be a poor start.
        sound = initial.beta["se"].notna() | fitted_of(initial).solution.out_of_time
        known = initial.beta["estimate"][sound].to_dict()
        terms, spreads = fitted_of(initial).design.random, fitted_of(initial).spreads.value
        known |= zip((term.name for term in terms), spreads, strict=True)
        return np.array([known.get(name, np.nan) for name in names])
    if isinstance(initial, Mapping | pd.Series):
        refuse_unknown("beta in initial", initial.keys(), names)
        return np.array([number("initial", initial[n]) if n in initial else np.nan for n in names])
    values, names = numbers("initial", initial), design.beta_names
    if len(values) not in (1, len(names)):
        raise PymarkError(
            f"initial has {len(values)} values for {len(names)} betas ({listing(names)}). Give "
            "one for each, or a dict by name."
        )
    return np.broadcast_to(values, len(names))
