"""`simulation_study`: many replicates of a planned study, fitted as a batch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import checks_keywords, whole_number
from pymark.design.design_data import make_design_data
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.statement import FormulaModel, Statement
from pymark.errors import PymarkError, listing, warn
from pymark.models import find_model
from pymark.processing import process_data
from pymark.results.fit import Fit
from pymark.results.intervals import LEVEL, checked_level
from pymark.simulation import streams
from pymark.simulation.outcome import SimulationStudy
from pymark.simulation.replicates import fit_replicates
from pymark.simulation.study_design import StudyDesign
from pymark.simulation.tabulate import Columns, Tabulator, Tabulators
from pymark.simulation.targets import true_betas
from pymark.simulation.truth import VALUES, Truth, find_truth


@checks_keywords
def simulation_study(
    design: StudyDesign | Fit,
    truth: Mapping[str, Any] | None = None,
    *,
    models: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    replicates: int = 1000,
    level: float | None = None,
    seed: int | None = None,
    chunk_size: int | None = None,
    device: Any = None,
    executor: Any = None,
    progress: bool = True,
) -> SimulationStudy:
    """Simulate a study many times, and fit one or more models to every replicate.

    Args:
        design, truth: As for `simulate`: a `study_design` with true values, or a `Fit`.
        models: The `model_parameters` to fit, or a list of them. The key "model" in one names
            another model type for the same histories, and "model_name" names it in the tables.
            By default: a `Fit`'s own model; or the truth's formulas, with `~1` for a number, and
            `share` where the second of a pair was left out.
        replicates: How many studies to simulate.
        level: That of the intervals, and so of coverage and power; by default a `Fit`'s own, or
            else 0.95.
        seed: The results depend on this alone. By default one is chosen, and kept in `.seed`.
        chunk_size: Replicates simulated and fitted at once; by default, what fits in a few
            hundred megabytes.
        device: The JAX device or devices; by default, all local ones.
        executor: A `concurrent.futures` executor or a Dask client, to spread the chunks over.
        progress: Show a progress bar in a terminal or notebook.

    Example:
        >>> design = study_design("CJS", 300, occasions=7)
        >>> simulation_study(design, {"Phi": 0.8, "p": 0.5}, replicates=500, seed=1).summary
    """
    seed = streams.checked_seed(seed)
    own_level = design.level if isinstance(design, Fit) else LEVEL
    level = own_level if level is None else checked_level(level)
    found = find_truth(design, truth, streams.generator(seed, streams.TRUTH))
    statements = _statements(found, truth, models)
    betas = [true_betas(found, each.design) for each in statements]
    tabulators = [
        Tabulator(found, each.design, true, level)
        for each, (true, _) in zip(statements, betas, strict=True)
    ]
    count = whole_number("replicates", replicates, least=1)
    limits.REPLICATE_ESTIMATES.check(count * sum(len(each.names) for each in tabulators))
    reports = fit_replicates(
        found,
        [(each.design, start) for each, (_, start) in zip(statements, betas, strict=True)],
        Tabulators(tabulators),
        replicates=count,
        seed=seed,
        chunk_size=chunk_size,
        device=device,
        executor=executor,
        progress=progress,
    )
    names = [each.name for each in statements]
    tables = [_tables(*each) for each in zip(names, tabulators, reports, strict=True)]
    estimates, fits = (pd.concat(each, ignore_index=True) for each in zip(*tables, strict=True))
    if failed := int((~fits["converged"]).sum()):
        warn(
            f"{failed} of {len(fits)} fits gave no estimate "
            f"({listing(fits['flag'][~fits['converged']].unique())}) and are left out of the "
            "summary, which may flatter it. See `.fits`."
        )
    return SimulationStudy(estimates, fits, seed, level, found)


def _tables(
    name: str, tabulator: Tabulator, chunks: list[tuple[Columns, Columns]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    estimates, fits = (
        {column: np.concatenate([chunk[column] for chunk in part]) for column in part[0]}
        for part in zip(*chunks, strict=True)
    )
    n = len(fits["neg2lnl"])
    # Abundance in a state that cannot be observed, say, has no value in any replicate.
    shown = np.flatnonzero(~np.isnan(estimates["estimate"]).all(0) | (not fits["converged"].any()))
    labels = {
        "model": name,
        "replicate": np.arange(n).repeat(len(shown)),
        "kind": np.tile(np.array(tabulator.kinds, dtype=object)[shown], n),
        "quantity": np.tile(np.array(tabulator.names, dtype=object)[shown], n),
    }
    values = {column: each[:, shown].ravel() for column, each in estimates.items()}
    converged = {"converged": fits["converged"].repeat(len(shown))}
    return (
        pd.DataFrame(labels | values | converged),
        pd.DataFrame({"model": name, "replicate": np.arange(n), **fits}),
    )


def _statements(truth: Truth, stated: Mapping[str, Any] | None, models: Any) -> list[Statement]:
    if models is None and stated is None:
        return [truth.model]
    if truth.ddl is None:
        raise PymarkError("A fit stated by PIMs can only be refitted as it is. Leave `models` out.")
    models = [_like_truth(truth, stated or {})] if models is None else models
    models = [models] if isinstance(models, Mapping) else models
    if (
        not isinstance(models, Sequence)
        or not models
        or not all(isinstance(x, Mapping) for x in models)
    ):
        raise PymarkError("models must be a dict like {'Phi': '~time'}, or a list of them.")
    statements: list[Statement] = []
    for entry in models:
        formulas = {
            key: value for key, value in entry.items() if key not in ("model", "model_name")
        }
        model = FormulaModel(
            _compiler(truth, entry.get("model")), formulas, None, entry.get("model_name")
        )
        if "model" in entry and "model_name" not in entry:
            model = FormulaModel(model.compiler, formulas, None, f"{entry['model']} {model.name}")
        if any(model.name == each.name for each in statements):
            raise PymarkError(f"Two models are called {model.name}. Give each a 'model_name'.")
        statements.append(model)
    return statements


def _like_truth(truth: Truth, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The model that the truth was stated in."""
    entries: dict[str, dict[str, Any]] = {}
    for parameter in truth.design.data.model.parameters:
        value: Any = stated.get(parameter.name)
        if isinstance(value, Mapping) and set(VALUES) & set(value):
            entries[parameter.name] = {
                key: each for key, each in value.items() if key not in VALUES
            }
        elif isinstance(value, Mapping) or np.ndim(value) == 1:
            raise PymarkError(
                f"The true {parameter.name} is given cell by cell, which names no formula. Say "
                "what to fit with models={...}."
            )
        elif value is not None and not parameter.plus_seen:
            default = np.ndim(value) == 2 or parameter.sums_over is not None
            entries[parameter.name] = {"formula": parameter.formula if default else "~1"}
        elif parameter.scale == "count" or parameter.plus_seen:
            data, grid = truth.design.data, parameter.grid
            factors = ["group"] * (data.n_groups > 1) + [axis.column for axis in grid.axes]
            factors += ["session"] * (data.model.history.periods == "robust")
            entries[parameter.name] = {"formula": f"~-1+{':'.join(factors)}" if factors else "~1"}
        if parameter.shares and parameter.shares not in stated:
            entries[parameter.name]["share"] = True
    return entries


def _compiler(truth: Truth, model: str | None) -> FormulaCompiler:
    """For the truth's model type, or for another one with the user's design columns kept."""
    data, ddl = truth.design.data, truth.ddl or {}
    if model is None or (other := find_model(model)) is data.model:
        return FormulaCompiler(data, ddl)
    if other.history != data.model.history:
        raise PymarkError(f"{other.name} cannot be fitted to the histories of {data.model.name}.")
    mixtures = data.arguments["mixtures"] if other.takes_mixtures else None
    arguments: dict[str, Any] = {**data.arguments, "model": model, "mixtures": mixtures}
    data = process_data(data.source, **arguments)
    grids = {each.name: each.grid for each in truth.design.data.model.parameters}
    kept = {
        each.name: ddl[each.name] for each in other.parameters if grids.get(each.name) == each.grid
    }
    return FormulaCompiler(data, make_design_data(data) | kept)
