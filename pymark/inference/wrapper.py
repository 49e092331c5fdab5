"""`mark_wrapper`: fitting a whole set of models to one data set."""

import contextlib
import inspect
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.archive.checkpoint import Checkpoint
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.identity import identity
from pymark.design.statement import FormulaModel
from pymark.engine.runtime.devices import find_devices
from pymark.engine.search.solve import Solution, Watch, rough_work, solve_together
from pymark.errors import PymarkError, refuse_unknown, warn, warnings_to
from pymark.filesystem import FilePath
from pymark.fitting import (
    PROCESSING,
    Initial,
    SampleSize,
    checked_chat,
    checked_ess,
    checked_starts,
    initial_betas,
    on_possible_records,
    prepare,
)
from pymark.inference.model_set import ModelSet, concerns_of, distinct_names, troubles_of
from pymark.parallel import map_tasks
from pymark.processing import ProcessedData
from pymark.progress import progress_bar
from pymark.results.fit import Fit
from pymark.results.intervals import LEVEL, checked_level
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.results.model_results import fitted_of
from pymark.rmark_names import refuse_keywords

Outcome = Solution | str  # or the reason that there is none
_BATCH_MODELS, _BATCH_WORK = 128, 3e8


def mark_wrapper(
    data: ProcessedData | pd.DataFrame,
    ddl: Mapping[str, pd.DataFrame] | None = None,
    model_parameters: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    *,
    executor: Any = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
    initial: Initial = None,
    chat: float = 1.0,
    ess: SampleSize = None,
    level: float = LEVEL,
    unseen_covariates: Mapping[str, Any] | None = None,
    starts: int | None = None,
    design_parameters: Mapping[str, Mapping[str, Any]] | None = None,
    device: Any = None,
    **processing: Any,
) -> ModelSet:
    """Fit a set of models to the same data, and rank them by AICc.

    A model that cannot be fitted keeps a row with the reason, and does not stop the others. One
    warning sums up the troubles of the whole set.

    Args:
        data: As in `mark`.
        ddl: As in `mark`.
        model_parameters: By parameter, a list of the entries that `mark` takes, for every
            combination of them; or a list of `mark`'s dicts, for just those models. A model that
            comes up twice, however it is spelt, is fitted once.
        executor: A `concurrent.futures` executor or a Dask `distributed` client to fit on.
        checkpoint: A folder that keeps each fit as it finishes. The same call then resumes, and
            one with more models fits only the new ones.
        progress: Whether to show a progress bar in a terminal or notebook.
        initial: As in `mark`; each model takes the betas whose names it has.
        chat, ess, level: As in `mark`.
        unseen_covariates: As in `mark`.
        starts: As in `mark`.
        design_parameters: As in `mark`.
        device: As in `mark`; with an executor, each worker's device, by name.
        **processing: The arguments of `process_data`, if `data` is a DataFrame.

    Returns:
        A `ModelSet`.

    Example:
        >>> mark_wrapper(data, ddl, {"Phi": ["~1", "~time"], "p": ["~1", "~sex"]}).table
    """
    refuse_keywords("mark_wrapper", processing, [*_OWN, *PROCESSING])
    if isinstance(data, Mapping | list):
        raise PymarkError("The data come first. Write mark_wrapper(data, ddl, model_parameters).")
    chat, level, starts = checked_chat(chat), checked_level(level), checked_starts(starts)
    if executor is None:
        find_devices(device)
    compiler = prepare(data, ddl, design_parameters, processing)
    wanted = _listed(model_parameters, compiler.data)
    models, failures, remarks = _state(compiler, wanted, unseen_covariates)
    with warnings_to(remarks.append):
        models = dict(zip(models, on_possible_records(list(models.values())), strict=True))
    compiler = next((model.compiler for model in models.values()), compiler)
    size = next((checked_ess(ess, model.design) for model in models.values()), None)
    initials = dict(zip(models, _initials(list(models.values()), initial), strict=True))

    kept, outcomes = None, dict[str, Outcome]()
    if checkpoint is not None and models:
        settings = _settings(initial, starts, unseen_covariates)
        adjustments = {"chat": chat, "ess": size, "level": level}
        kept = Checkpoint(checkpoint, compiler, settings, adjustments)
        remarks += kept.remarks
        for name, model in models.items():
            if found := kept.find(model):
                models[name], outcomes[name] = found
    missing = [name for name in models if name not in outcomes]
    job = _Job(compiler, [models[name] for name in missing], starts, device)
    solved = _run(job, [initials[name] for name in missing], executor, kept, progress)
    outcomes |= zip(missing, solved, strict=True)

    fits = {}
    for name, model in models.items():
        outcome = outcomes[name]
        if isinstance(outcome, str):
            failures[name] = outcome
        else:
            fits[name] = Fit(MaximumLikelihood(model, outcome, chat, stated_ess=size, level=level))
    if not fits:
        name, reason = next(iter(failures.items()))
        raise PymarkError(f"No model of the set could be fitted. {name}: {reason}")
    result = ModelSet(fits, failures)
    remarks += dict.fromkeys(text for fit in fits.values() for text in fitted_of(fit).departures)
    if concerns := concerns_of(result) + troubles_of(result) + remarks:
        warn(" ".join(concerns))
    return result


_OWN = list(inspect.signature(mark_wrapper).parameters)[:-1]


def _listed(given: Any, data: ProcessedData) -> list[Mapping[str, Any]]:
    """The `model_parameters` of each model."""
    if isinstance(given, Mapping):
        choices = {
            name: list(each) if isinstance(each, list | tuple | np.ndarray | pd.Series) else [each]
            for name, each in given.items()
        }
        if empty := [name for name, each in choices.items() if not each]:
            raise PymarkError(f"The list of {empty[0]} is empty. Give a formula, or leave it out.")
        limits.MODELS.check(min(math.prod(map(len, choices.values())), 10**300))
        given = [dict(zip(choices, x, strict=True)) for x in itertools.product(*choices.values())]
    if not (given and isinstance(given, Sequence) and all(isinstance(x, Mapping) for x in given)):
        raise PymarkError(
            "Give model_parameters as lists of formulas, like {'p': ['~1', '~time']}, or as a "
            "list of models, like [{'p': '~1'}, {'p': '~time'}]."
        )
    limits.MODELS.check(len(given))
    names = dict.fromkeys(name for each in given for name in each)
    refuse_unknown(f"{data.model.name} parameter", names, [p.name for p in data.model.parameters])
    return list(given)


def _state(
    compiler: FormulaCompiler, wanted: list[Mapping[str, Any]], unseen: Any
) -> tuple[dict[str, FormulaModel], dict[str, str], list[str]]:
    """By name, the distinct models that have a design and why the others have none; warnings."""
    found: dict[Hashable, tuple[str, FormulaModel | str]] = {}
    remarks: list[str] = []
    with warnings_to(remarks.append):
        for parameters in wanted:
            name = str(parameters)
            try:
                model = FormulaModel(compiler, parameters, unseen)
                name = model.name
                found.setdefault(identity(model.design), (name, model))
            except PymarkError as error:
                found.setdefault("".join(f"{name}{error}".split()), (name, str(error)))
    names = distinct_names([name for name, _ in found.values()])
    stated = {name: each for name, (_, each) in zip(names, found.values(), strict=True)}
    return (
        {name: each for name, each in stated.items() if not isinstance(each, str)},
        {name: each for name, each in stated.items() if isinstance(each, str)},
        list(dict.fromkeys(remarks)),
    )


def _settings(initial: Initial, starts: int | None, unseen: Any) -> dict[str, Any]:
    """What a checkpoint's fits depend on, besides their data."""
    given = initial.name if isinstance(initial, Fit) else initial
    return {
        "initial": given.to_dict() if isinstance(given, pd.Series) else given,
        "starts": starts,
        "unseen_covariates": None if unseen is None else dict(unseen),
    }


def _initials(models: list[FormulaModel], initial: Initial) -> list[np.ndarray | None]:
    if not isinstance(initial, Mapping | pd.Series) or not models:
        return [initial_betas(model.design, initial) for model in models]
    names = dict.fromkeys(name for model in models for name in model.design.parameter_names)
    refuse_unknown("beta in initial", initial.keys(), names)
    return [
        initial_betas(
            model.design, {n: initial[n] for n in model.design.parameter_names if n in initial}
        )
        for model in models
    ]


@dataclass(frozen=True)
class _Job:
    """What every worker needs. It travels as data and formulas, not as design matrices."""

    compiler: FormulaCompiler
    models: list[FormulaModel]
    starts: int | None
    device: Any

    def __reduce__(self) -> tuple[Any, ...]:
        stated = [(each.model_parameters, each.unseen_covariates) for each in self.models]
        return _arrive, (self.compiler.data, self.compiler.ddl, stated, self.starts, self.device)


def _arrive(data: ProcessedData, ddl: Any, stated: list[Any], *settings: Any) -> _Job:
    compiler = FormulaCompiler(data, ddl)
    return _Job(compiler, [FormulaModel(compiler, *each) for each in stated], *settings)


Task = tuple[list[int], list[np.ndarray | None]]  # some of the job's models, and their `initial`


def _solve(job: _Job, task: Task, watch: Watch | None = None) -> list[Outcome]:
    numbers, initials = task
    try:
        designs = [job.models[number].design for number in numbers]
        found = solve_together(designs, initials, job.starts, job.device, watch)
    except PymarkError as error:
        return [str(error)] * len(numbers)
    except Exception as error:  # such as a lack of memory, which the other models may not meet
        if len(numbers) == 1:
            return [f"{type(error).__name__}: {error}"]
        return [_solve(job, ([n], [x]), watch)[0] for n, x in zip(numbers, initials, strict=True)]
    return [each if isinstance(each, Solution) else str(each) for each in found]


def _batches(job: _Job, most: int) -> list[list[int]]:
    """Models that are cheap enough to be solved side by side, in a few seconds at most."""
    batches: list[list[int]] = []
    work = 0.0
    for place, model in enumerate(job.models):
        work += (own := rough_work(model.design, job.starts))
        if not batches or work > _BATCH_WORK or len(batches[-1]) == most:
            batches.append([])
            work = own
        batches[-1].append(place)
    return batches


def _run(
    job: _Job, initials: list[Any], executor: Any, kept: Checkpoint | None, progress: bool
) -> list[Outcome]:
    """Solve the job's models, keeping each solution as it comes."""
    outcomes: list[Any] = [None] * len(job.models)
    most = _BATCH_MODELS if executor is None else min(len(job.models) // 16 + 1, _BATCH_MODELS)
    tasks = [(each, [initials[number] for number in each]) for each in _batches(job, most)]
    with progress_bar(len(job.models), progress and "Models") as advance:
        work = partial(_solve, watch=lambda _: advance(0)) if executor is None else _solve
        with contextlib.closing(map_tasks(work, job, tasks, executor)) as results:
            for place, found in results:
                for number, outcome in zip(tasks[place][0], found, strict=True):
                    outcomes[number] = outcome
                    if kept and isinstance(outcome, Solution):
                        kept.keep(job.models[number], outcome)
                advance(len(found))
    return outcomes
