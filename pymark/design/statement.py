"""A model as its author stated it, from which its design can be made again."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from pymark.design.design import Design
from pymark.design.from_formulas import FormulaCompiler, model_name
from pymark.processing import ProcessedData


class Statement(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def design(self) -> Design: ...


@dataclass(frozen=True, eq=False)
class FormulaModel:
    """Formulas, and the data and design data (in `compiler`) that they are read against."""

    compiler: FormulaCompiler
    model_parameters: Mapping[str, Any]
    unseen_covariates: Mapping[str, Any] | None = None
    title: str | None = None

    def __post_init__(self) -> None:
        # The caller may go on to reuse and change these.
        for field in ("model_parameters", "unseen_covariates"):
            object.__setattr__(self, field, copy.deepcopy(getattr(self, field)))

    @cached_property
    def name(self) -> str:
        return self.title or model_name(self.compiler.data, self.model_parameters)

    @cached_property
    def design(self) -> Design:
        return self.compiler.design(self.model_parameters, self.unseen_covariates)


def restated(models: list[Any], data: ProcessedData) -> list[Any]:
    """Models that were stated together, on other records of the same study."""
    if not isinstance(models[0], FormulaModel):
        return [replace(model, data=data) for model in models]
    compiler = FormulaCompiler(data, models[0].compiler.ddl)
    return [replace(model, compiler=compiler) for model in models]
