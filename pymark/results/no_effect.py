"""Telling the user when something that they vary does not move a prediction as they expect."""

import numpy as np

from pymark.design.coded_table import CodedTable, determines
from pymark.errors import PymarkError, listing, warn
from pymark.results.cell_table import CellTable
from pymark.results.fitted_model import FittedModel
from pymark.results.individual_covariates import is_function_of, terms_at
from pymark.results.label_matching import is_numeric
from pymark.results.row_labels import STRUCTURE, separates


def refuse_unused(source: CellTable, names: list[str], fatal: bool) -> None:
    where = source.fits[0].name if len(source.fits) == 1 else "any of the models"
    used = (
        listing(dict.fromkeys([*source.design_variables, *source.individual, *source.groupings]))
        or "no covariate"
    )
    message = f"{source.name} does not depend on {listing(names)} in {where}; it uses {used}."
    if fatal:
        raise PymarkError(f"{message} Leave that out, or fit a model with it.")
    warn(message)


def warn_of_labels(
    source: CellTable, table: CodedTable, labels: list[str], classes: np.ndarray
) -> None:
    """Every parameter has times and groups, but other labels are compared to see an effect."""
    expected = {*STRUCTURE, "par_index", *source.design_variables}
    for name in labels:
        if name not in expected:
            code, others = table[name], table.keys(x for x in labels if x != name)
            if not determines(others, code) and not separates(code, others, classes):
                refuse_unused(source, [name], fatal=False)


def warn_of_flat_lines(
    source: CellTable, cells: np.ndarray, given: dict[str, np.ndarray], held: dict[str, np.ndarray]
) -> None:
    """A covariate of the formula may still not reach the chosen cells."""

    def matters(names: list[str], fit: FittedModel) -> bool:
        block, own = fit.block(source.name), source.own_covariates(fit, given | held)
        rows = source.rows(fit)[cells]
        names = list(source.own_covariates(fit, {name: given[name] for name in names}))
        if not names or (rows < 0).any():
            return bool(names)
        level = own | {name: own[name][:1].repeat(len(rows)) for name in names}
        free = np.isnan(fit.design.fixed[block.index[rows]])
        return bool((terms_at(block, rows, own) != terms_at(block, rows, level))[free].any())

    varied = [name for name, values in given.items() if (values != values[0]).any()]
    sets: dict[str, list[str]] = {}
    for name in varied:
        sets.setdefault(name.rstrip("0123456789"), []).append(name)
    for names in sets.values():
        if not any(matters(names, fit) for fit in source.fits):
            warn(f"{listing(names, 4)} has no effect on the chosen cells of {source.name}.")


def warn_of_companions(source: CellTable, given: dict[str, np.ndarray], pooled: list[str]) -> None:
    """Squares and the like that were worked out in a column do not follow their source."""
    if not given:
        return
    of_animals = {
        name: each.values.ravel()
        for name, (each, _) in source.individual.items()
        if each.levels is None
    }
    of_cells = {
        name: source.table[name].to_numpy(dtype=float, na_value=np.nan)
        for name in source.design_variables
        if (name in given or name in pooled) and is_numeric(source.table[name])
    }
    for columns in (of_animals, of_cells):
        for name in (name for name in columns if name in given):
            others = [
                x for x in columns if x not in given and len(columns[x]) == len(columns[name])
            ]
            if tied := [x for x in others if is_function_of(columns[x], columns[name])]:
                warn(
                    f"{listing(tied, 3)} is a function of {name} in the data, but stays at its "
                    f"mean while {name} is set. Give both, or write the function in the formula, "
                    f"as in I({name}^2)."
                )
