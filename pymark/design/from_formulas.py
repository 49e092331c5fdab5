"""From formulas and design data to a `Design`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import number
from pymark.design.design import Covariates, Design, less_seen
from pymark.design.design_data import match_cells
from pymark.design.formula import Formula
from pymark.design.links import LINK_NAMES
from pymark.design.placement import Placed, place_in_turn, stacked
from pymark.design.scope import Scope
from pymark.design.specification import Specification, fixed_values, read_specifications
from pymark.design.variables import Part, Values
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.processing import ProcessedData


class FormulaCompiler:
    """Makes designs for one data set, compiling a formula once however many models use it."""

    def __init__(self, data: ProcessedData, ddl: Mapping[str, pd.DataFrame]) -> None:
        self.data = data
        self._parameters = {each.name: each for each in data.model.parameters}
        self._matched = {name: match_cells(p, data, ddl) for name, p in self._parameters.items()}
        self._scopes: dict[tuple[Any, ...], Scope] = {}
        self._compiled: dict[tuple[Scope, str | None, bool], Formula] = {}

    @property
    def ddl(self) -> dict[str, pd.DataFrame]:
        """The design data as they were when given."""
        return {name: table for name, (_, table) in self._matched.items()}

    def placed(self, model_parameters: Any) -> dict[str, Placed]:
        """The formulas in the order of the design, by the parameter that each is named after."""
        specifications = read_specifications(self.data.model, model_parameters)
        firsts = [name for name, each in specifications.items() if each.formula is not None]
        return place_in_turn({name: self._compile(name, specifications) for name in firsts})

    def design(self, model_parameters: Any, unseen_covariates: Any = None) -> Design:
        specifications = read_specifications(self.data.model, model_parameters)
        by_name = self.placed(model_parameters)
        placed, formulas = list(by_name.values()), [each.formula for each in by_name.values()]
        matrix, source, offset, offset_source = stacked(placed)
        links = [LINK_NAMES.index(specifications[name].link) for name in by_name]
        blocks = {block.parameter.name: block for each in placed for block in each.blocks()}
        read = [variable for each in formulas for variable in each.data_variables]
        return Design(
            data=self.data,
            blocks={name: blocks[name] for name in self._parameters},
            beta_names=placed[0].beta_names,
            matrix=matrix,
            source=source,
            fixed=np.concatenate([formula.fixed for formula in formulas]),
            link=np.repeat(links, [len(formula.fixed) for formula in formulas]),
            covariates=self._covariates(formulas, unseen_covariates),
            has_saturated=not any(each.covariates or each.groupings for each in formulas),
            notes=tuple(each.note for each in read if each.note),
            offset=offset,
            offset_source=offset_source,
            random=tuple(term for each in placed for term in each.random_terms()),
        )

    def _compile(self, first: str, specifications: dict[str, Specification]) -> Formula:
        own = specifications[first]
        names = [first, str(self._parameters[first].shares)] if own.share else [first]
        scope = self._scope({name: specifications[name] for name in names})
        key = scope, own.formula, own.remove_intercept
        if key not in self._compiled:
            self._compiled[key] = Formula(str(own.formula), scope, own.remove_intercept)
        formula = self._compiled[key]
        additive = np.isnan(formula.fixed).sum() > formula.matrix.shape[1] or formula.covariates
        if own.link == "sin" and additive:
            warn(
                f"The sin link of {first} is periodic, so with {own.formula} the betas have no "
                "plain meaning and local optima are likely. Prefer the logit link."
            )
        if own.share and formula.matrix.shape[1] and self._parameters[first].complement_per_time:
            self._warn_of_intervals(*names)
        return formula

    def _warn_of_intervals(self, first: str, second: str) -> None:
        if set(self.data.study.layout.intervals) != {1}:
            warn(
                f"As in MARK, an interval of length L has {second}^L and 1 - (1 - {first})^L, so "
                "sharing them means random emigration only where L is 1. Make the usual interval "
                "the unit of time, or use a multi-state robust design, whose moves are not scaled."
            )

    def _scope(self, specifications: dict[str, Specification]) -> Scope:
        stated = {
            name: fixed_values(name, self._matched[name][1], each)
            for name, each in specifications.items()
            if each.fixed is not None
        }
        key = tuple(specifications), *((name, each.tobytes()) for name, each in stated.items())
        if key not in self._scopes:
            parts = [self._part(name, each) for name, each in specifications.items()]
            self._scopes[key] = Scope(parts, self.data)
        return self._scopes[key]

    def _part(self, name: str, specification: Specification) -> Part:
        parameter, (cells, table) = self._parameters[name], self._matched[name]
        fixed = fixed_values(name, table, specification)
        return Part(parameter, cells, table, less_seen(fixed, parameter, cells, self.data))

    def _covariates(self, formulas: list[Formula], unseen: Any) -> Covariates:
        def at(given: Values) -> np.ndarray:
            return np.concatenate([[1.0], *(each.covariates_at(given) for each in formulas)])

        columns = [covariate for formula in formulas for covariate in formula.covariates]
        values = np.column_stack([np.ones(len(self.data.histories)), *(c.values for c in columns)])
        stated = None
        if unseen is not None:
            stated = np.tile(at(self._unseen(formulas, unseen)), (self.data.n_groups, 1))
            if not np.isfinite(stated).all():
                raise PymarkError("unseen_covariates holds a missing value. Give numbers.")
        return Covariates(["1", *(each.name for each in columns)], values, at({}), stated)

    def _unseen(self, formulas: list[Formula], given: Any) -> Values:
        if not self.data.model.estimates_unseen:
            raise PymarkError(
                f"{self.data.model.name} does not model the animals never caught. Drop "
                "unseen_covariates."
            )
        if not isinstance(given, Mapping | pd.Series):
            raise PymarkError("unseen_covariates must be a dict, like {'weight': 21.5}.")
        variables = [each for formula in formulas for each in formula.individual_variables]
        names = [*(each.name for each in variables), *self.data.frame.columns]
        refuse_unknown("covariate in unseen_covariates", given.keys(), names)
        for each in variables:
            for name in {each.name, *each.columns} & set(given.keys()):
                if each.levels is None:
                    number(f"{name} in unseen_covariates", given[name])
                elif not np.isscalar(given[name]):
                    raise PymarkError(f"{name} in unseen_covariates must be one of its levels.")
            missing = [column for column in each.columns if column not in given]
            if 0 < len(missing) < len(each.columns):
                raise PymarkError(f"unseen_covariates lacks {listing(missing)}. Give them all.")
        levels = {name: each.levels for each in variables for name in (each.name, *each.columns)}
        return {
            name: np.array([value], dtype=float if levels[name] is None else None)
            for name, value in given.items()
            if name in levels
        }


def model_name(data: ProcessedData, model_parameters: Any) -> str:
    """RMark's name for a model, such as Phi(~sex)p(~time), with any link or fixing noted."""
    specifications = read_specifications(data.model, model_parameters)
    names = []
    for parameter in data.model.parameters:
        own = specifications[parameter.name]
        words = (
            [] if own.formula is None else ["~" + " ".join(own.formula.removeprefix("~").split())]
        )
        words += ["no intercept"] * own.remove_intercept
        words += [own.link] if own.link != parameter.link and own.formula is not None else []
        if isinstance(own.fixed, Mapping):
            words.append("some fixed")
        elif own.fixed is not None:
            words = [f"fixed={own.fixed}"]
        names.append(f"{parameter.name}({', '.join(words)})")
    return "".join(names)
