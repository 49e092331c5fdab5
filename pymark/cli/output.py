"""The files that a command writes: tables, figures and archives."""

import argparse
import csv
import json
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymark.archive.checkpoint_folder import STUDY
from pymark.data.groups import level_name
from pymark.errors import PymarkError, warn
from pymark.filesystem import as_path, replacing, require_writable, write_whole
from pymark.inference.model_set import ModelSet, distinct_names
from pymark.results.fit import Fit
from pymark.results.model_results import fitted_of
from pymark.results.plots import usual_size

Plot = tuple[str, str | None]  # what to draw, and against what
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_SCALARS = (
    "neg2lnl",
    "deviance",
    "aicc",
    "ess",
    "chat",
    "npar",
    "npar_estimable",
    "converged",
    "level",
)


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("files to write")
    group.add_argument("--csv", metavar="FOLDER", help="write each table there as CSV")
    group.add_argument("--json", metavar="FILE", help="write all the results as JSON")
    group.add_argument("--save", metavar="FILE", help="write an archive for pymark.load")
    group.add_argument("--figures", metavar="FOLDER", help="write figures there")
    group.add_argument(
        "--plot",
        type=_plot,
        action="append",
        metavar="NAME[:X]",
        help="a figure to draw, such as N or S:weight (default: one of each parameter)",
    )
    group.add_argument("--figure-format", choices=("png", "pdf", "svg"), default="png")


def _plot(text: str) -> Plot:
    name, _, x = text.partition(":")
    return name, x or None


def check_outputs(options: argparse.Namespace, inputs: Iterable[Any] = ()) -> None:
    """Refuse, before any fitting, the files that could not or must not be written."""
    if options.plot and options.figures is None:
        raise PymarkError("--plot needs --figures, the folder to write to.")
    files = [as_path(name) for name in (options.json, options.save) if name is not None]
    folders = [as_path(name) for name in (options.csv, options.figures) if name is not None]
    if len({path.resolve() for path in files}) < len(files):
        raise PymarkError("--json and --save name the same file. Give each its own.")
    protect(inputs, files)
    if getattr(options, "checkpoint", None):
        protect(inputs, [as_path(options.checkpoint) / STUDY])
    for folder in [*folders, *(path.parent for path in files)]:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PymarkError(f"The folder {folder} cannot be made: {error.strerror}.") from error
    if options.csv is not None:
        files += _paths(options.csv, ["models", "beta", "real"], "csv")
    for path in files:
        require_writable(path)


def protect(inputs: Iterable[Any], outputs: Iterable[Path]) -> None:
    """Refuse to write over an input, by whatever name or link it is reached."""
    sources = [path for path in map(as_path, inputs) if path.exists()]
    for path in outputs:
        target = Path(os.path.realpath(path))  # as it will be written
        if target.exists() and any(target.samefile(source) for source in sources):
            raise PymarkError(f"{path} is an input, which is never overwritten. Write elsewhere.")


def write_outputs(
    options: argparse.Namespace,
    result: Fit | ModelSet,
    inputs: Sequence[Any] = (),
    plots: Sequence[Plot] | None = None,
) -> None:
    """Write what the flags of `add_output_flags` ask for. A set's tables are its best model's."""
    if options.save is not None:  # first, so that a mistake below costs no fitting
        result.save(options.save)
    if options.json is not None:
        text = json.dumps(_json(_summary(result)), indent=1, allow_nan=False)
        write_whole((text + "\n").encode(), as_path(options.json))
    if options.csv is not None:
        tables = _tables(result)
        paths = _paths(options.csv, list(tables), "csv")
        protect(inputs, paths)
        for path, table in zip(paths, tables.values(), strict=True):
            write_whole(_csv(table), path)
    if options.figures is not None:
        _write_figures(options, result, inputs, options.plot or plots)


def _paths(folder: str, names: list[str], suffix: str) -> list[Path]:
    """Names that any file system takes, and that differ even on one that ignores case."""
    stems = [re.sub(r"[^\w.-]", "_", name) for name in names]
    distinct = distinct_names([stem.lower() for stem in stems])
    return [
        as_path(folder) / f"{stem}{free[len(stem) :].replace(' #', '_')}.{suffix}"
        for stem, free in zip(stems, distinct, strict=True)
    ]


def _best(result: Fit | ModelSet) -> Fit:
    return result if isinstance(result, Fit) else result[0]


def _tables(result: Fit | ModelSet) -> dict[str, pd.DataFrame]:
    fit = _best(result)
    models = ModelSet({fit.name: fit}) if isinstance(result, Fit) else result
    beta = fit.beta.rename_axis("name").reset_index()
    derived = {f"derived_{name}": table for name, table in fit.derived.items()}
    return {"models": models.table, "beta": beta, **_random(fit), "real": fit.real, **derived}


def _random(fit: Fit) -> dict[str, pd.DataFrame]:
    """The standard deviations, and the effects of all terms in one table; or nothing."""
    if not (effects := fit.random_effects):
        return {}
    labelled = {
        name: table.set_axis(
            [":".join(map(level_name, x)) for x in table.index.to_frame().to_numpy(object)]
        )
        for name, table in effects.items()
    }
    return {
        "random": fit.random.rename_axis("name").reset_index(),
        "random_effects": pd.concat(labelled, names=["name", "level"]).reset_index(),
    }


def _summary(result: Fit | ModelSet) -> dict[str, Any]:
    fit, tables = _best(result), _tables(result)
    return {
        "model": fit.name,
        "type": fit.data.model.name,
        **{name: getattr(fit, name) for name in _SCALARS},
        "warnings": fit.warnings,
        **{name: tables[name] for name in tables if not name.startswith("derived_")},
        "derived": fit.derived,
    }


def _json(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {str(key): _json(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_json(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    return value if isinstance(value, str | int | float) else str(value)


def _csv(table: pd.DataFrame) -> bytes:
    def as_text(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and _FORMULA_START.match(cell) else cell

    safe = pd.DataFrame(
        [[as_text(cell) for cell in row] for row in table.to_numpy(dtype=object)],
        columns=[as_text(name) for name in table.columns],
        dtype=object,
    )
    text = safe.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # the mark tells Excel


def _write_figures(
    options: argparse.Namespace,
    result: Fit | ModelSet,
    inputs: Sequence[Any],
    asked: Sequence[Plot] | None,
) -> None:
    from matplotlib.figure import Figure

    plots = asked or _usual_plots(_best(result))
    names = [f"{name}_by_{x}" if x else name for name, x in plots]
    paths = _paths(options.figures, names, options.figure_format)
    protect(inputs, paths)
    for (name, x), path in zip(plots, paths, strict=True):
        figure = Figure()
        try:
            figure.set_size_inches(usual_size(result.plot(name, x, ax=figure)))
        except PymarkError as error:
            if asked:
                raise
            warn(f"{path.name} was not drawn. {error}")
            continue
        with replacing(path) as file:
            figure.savefig(file, format=options.figure_format, dpi=200)


def _usual_plots(fit: Fit) -> list[Plot]:
    """Each parameter and derived value over time, and a parameter against its covariates."""
    blocks = {
        name: block for name, block in fitted_of(fit).design.blocks.items() if len(block.index)
    }
    plots: list[Plot] = [(name, None) for name in dict.fromkeys([*blocks, *fit.derived])]
    return plots + [(name, x) for name, block in blocks.items() for x in block.individual_variables]
