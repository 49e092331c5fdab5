"""A model as an archive holds it: its design, and the statement that the design came from.

Every table is worked out from the stored design. The statement is compiled again only for values
at other covariates, and is then held to that design.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pymark.archive.plain_tables import Plain
from pymark.archive.shelf import assemble, fields_of
from pymark.design.cells import Cells
from pymark.design.design import Block, Covariates, Design, Effects
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.from_pims import PimStatement
from pymark.design.identity import same_numbers
from pymark.design.statement import FormulaModel, Statement
from pymark.design.variables import Values
from pymark.errors import PymarkError, warnings_to
from pymark.processing import ProcessedData

Compilers = dict[tuple[int, ...], FormulaCompiler]  # by the ids of their data and design data


def model_fields(statement: Statement) -> Plain:
    """What to store of a model."""
    design = statement.design
    blocks = {name: _block_fields(block) for name, block in design.blocks.items()}
    # One by one, since the models of a set have many covariates in common.
    covariates = fields_of(design.covariates) | {"values": list(design.covariates.values.T)}
    return {
        "kind": "pims" if isinstance(statement, PimStatement) else "formulas",
        "name": statement.name,
        "statement": fields_of(statement, "compiler", "data"),
        "design": fields_of(design) | {"blocks": blocks, "covariates": covariates},
        "reported": {
            name: block.rows_at(np.unique(block.index, return_index=True)[1], {})
            for name, block in design.blocks.items()
            if block.reported_at
        },
    }


def _block_fields(block: Block) -> Plain:
    """Its parameter and grid are declared in code, but the kind of interval shapes its tables."""
    own = {"cells": fields_of(block.cells, "grid"), "interval": block.parameter.interval}
    return fields_of(block, "parameter", *_STORED) | own


def stored_model(fields: Plain, compilers: Compilers, written_by: str) -> Statement:
    """The model that `model_fields` was given. Nothing is compiled."""
    data, blocks = fields["design"]["data"], fields["design"]["blocks"]
    if fields["kind"] == "pims":
        statement = assemble(PimStatement, fields["statement"] | {"data": data})
    else:
        ddl = {name: block["table"] for name, block in blocks.items()}
        key = (id(data), *map(id, ddl.values()))
        compiler = compilers.setdefault(key, _DeferredCompiler(data, ddl))
        statement = assemble(FormulaModel, fields["statement"] | {"compiler": compiler})
    rows = _Rows(statement, fields["reported"], written_by)
    vars(statement).update(name=str(fields["name"]), design=_design(fields["design"], rows))
    return statement


def _design(fields: Plain, rows: "_Rows") -> Design:
    data, blocks = fields["data"], {}
    for parameter in data.model.parameters:
        block = dict(fields["blocks"][parameter.name])
        parameter = replace(parameter, interval=block.pop("interval"))
        cells = assemble(Cells, block["cells"] | {"grid": parameter.grid})
        functions = {name: partial(rows.at, name, parameter.name) for name in _STORED}
        block = block | functions | {"parameter": parameter, "cells": cells}
        blocks[parameter.name] = assemble(Block, block)
    values = np.column_stack(fields["covariates"]["values"])
    covariates = assemble(Covariates, fields["covariates"] | {"values": values})
    design = assemble(Design, fields | {"blocks": blocks, "covariates": covariates})
    _check_shapes(design)
    return design


def _check_shapes(design: Design) -> None:
    shape, covariates = (len(design.fixed), len(design.beta_names)), design.covariates
    sound = [
        design.matrix.shape == design.source.shape == shape,
        covariates.values.shape == (len(design.data.histories), len(covariates.typical)),
        *(len(x.cells) == len(x.table) == len(x.index) for x in design.blocks.values()),
        *(x.index.max(initial=-1) < len(design.fixed) for x in design.blocks.values()),
    ]
    if not all(sound):
        raise ValueError("the parts of a design do not fit each other")


class _DeferredCompiler(FormulaCompiler):
    """Checks its design data against its data only when a design is first asked for."""

    def __init__(self, data: ProcessedData, ddl: Mapping[str, pd.DataFrame]) -> None:
        self.data, self._ddl = data, dict(ddl)

    @property
    def ddl(self) -> dict[str, pd.DataFrame]:
        return self._ddl

    @cached_property
    def _compiler(self) -> FormulaCompiler:
        return FormulaCompiler(self.data, self._ddl)

    def design(self, *stated: Any, **named: Any) -> Design:
        return self._compiler.design(*stated, **named)


class _Rows:
    """Stands for the functions of a stored design's blocks.

    Args:
        reported: The design rows of each block's `reals`, where they are not at typical values.
    """

    def __init__(self, statement: Any, reported: dict[str, np.ndarray], written_by: str) -> None:
        self._statement, self._reported, self._written_by = statement, reported, written_by

    def at(self, function: str, parameter: str, rows: np.ndarray, given: Values) -> Any:
        design = self._statement.design
        block = design.blocks[parameter]
        if not all(_as_in_table(block, name, rows, values) for name, values in given.items()):
            return getattr(self._compiled.blocks[parameter], function)(rows, given)
        if function == "rows_at" and parameter in self._reported:
            return self._reported[parameter][np.searchsorted(block.reals, block.index[rows])]
        return _STORED[function](design, block.index[rows])

    @cached_property
    def _compiled(self) -> Design:
        try:
            with warnings_to(lambda message: None):  # these were given when it was fitted
                design = replace(self._statement).design
        except PymarkError as error:
            reason = f"this release refuses it: {str(error).rstrip('.')}"
        else:
            if same_numbers(design, self._statement.design):
                return design
            reason = "this release does not give it the design matrix that it was fitted with"
        raise PymarkError(
            f"{self._statement.name} has no values at other covariates, since {reason}. Its own "
            f"tables stand. Fit it again, or predict with {self._written_by}, which saved it."
        )


def _as_in_table(block: Block, name: str, rows: np.ndarray, values: np.ndarray) -> bool:
    return name in block.design_variables and np.array_equal(
        block.table[name].to_numpy()[rows], values
    )


def _typical_rows(design: Design, reals: np.ndarray) -> np.ndarray:
    return design.matrix[reals] * design.covariates.typical[design.source[reals]]


def _typical_offsets(design: Design, reals: np.ndarray) -> np.ndarray:
    return design.offsets()[reals]


def _typical_effects(design: Design, reals: np.ndarray) -> Effects:
    effects = []
    for term in design.random:
        by_record = term.per_animal or term.of_record.any()
        level = np.full(len(reals), -1) if by_record else term.level[term.of_real[reals], 0]
        effects.append((term.value[reals] * design.covariates.typical[term.source[reals]], level))
    return effects


# What each function of a block gives where no covariate is given.
_STORED = {"rows_at": _typical_rows, "offset_at": _typical_offsets, "effects_at": _typical_effects}
