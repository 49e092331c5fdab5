"""Where the names in a formula are looked up, and which design rows they tell apart."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from pymark.data.observations.nest_visits import NestVisits
from pymark.design.coded_table import first_of, joint
from pymark.design.time_varying import match_columns, numbered_set
from pymark.design.variables import (
    DesignVariable,
    IndividualVariable,
    Part,
    Variable,
    check_takes_covariates,
    design_variable,
    read_covariate,
)
from pymark.errors import PymarkError, listing, unknown, warn
from pymark.processing import ProcessedData


class Scope:
    """The design rows of one parameter, or of two that share a formula, and their variables."""

    def __init__(self, parts: list[Part], data: ProcessedData) -> None:
        self.parts, self.data, self.title = parts, data, parts[0].parameter.name
        self.fixed = np.concatenate([part.fixed for part in parts])
        self.estimated = np.isnan(self.fixed)
        self._found: dict[tuple[str, bool], Variable] = {}

    def variable(self, name: str, as_labels: bool = False) -> Variable:
        """Look in the design data, then among the data's columns, then for a numbered set."""
        of_design = any(name in part.table for part in self.parts)
        key = name, as_labels and not of_design
        if key not in self._found:
            self._found[key] = self._of_design(name) if of_design else self._of_animals(*key)
        return self._found[key]

    def distinct_rows(self, variables: Iterable[Variable]) -> tuple[np.ndarray, np.ndarray]:
        """(rows,) a number shared by rows that are alike in the variables, or are fixed alike;
        and the first row of each number."""
        key = joint((each.key for each in variables), len(self.fixed))
        held, codes = self._held
        key[held] = key.max(initial=0) + 1 + codes
        return _in_order_of_appearance(key)

    def variants(self, variables: Iterable[Variable]) -> np.ndarray:
        """(rows,) a number shared by rows that are alike in the variables."""
        return _in_order_of_appearance(joint((each.key for each in variables), len(self.fixed)))[0]

    @cached_property
    def _held(self) -> tuple[np.ndarray, np.ndarray]:
        held = np.flatnonzero(~self.estimated)
        return held, pd.factorize(self.fixed[held])[0]

    def _of_design(self, name: str) -> DesignVariable:
        data, title = self.data, self.title
        if name == "group" and name in data.frame and not data.groups.variables:
            raise PymarkError(
                f"The formula of {title} uses group, but the data were processed without groups. "
                "Give groups=['group'] to process_data."
            )
        if name in data.frame and name not in data.groups.variables:
            warn(
                f"{name!r} is a column of both the data and the design data of {title}; the "
                "formula uses the design data's. Rename the data's column to use that one."
            )
        elif len(suffixes := numbered_set(name, data.frame.columns)) > 1:
            warn(
                f"The formula of {title} uses the design data's {name!r}, not the data's columns "
                f"{listing([name + each for each in suffixes], 3)}. Give those another stem to "
                "use them."
            )
        variable, grid = design_variable(name, self.parts), self.parts[0].parameter.grid
        in_period = grid.over == "visits" and data.model.history.periods == "robust"
        if name in ("age", "Age") and in_period and not np.any(variable.distinct[variable.key]):
            trouble = (
                f"{name} is 0 throughout the design data of {title}, as in RMark, so it can have "
                "no effect."
            )
            if grid.by_arrival:
                raise PymarkError(f"{trouble} The time since arrival is I(Time - Cohort).")
            warn(f"{trouble} Use Time for the visits of a period, or session for the periods.")
        return variable

    def _of_animals(self, name: str, as_labels: bool) -> IndividualVariable:
        data, first = self.data, self.parts[0]
        if name in data.frame and name != "ch":
            columns, key, note = [name], np.zeros(len(self.fixed), dtype=int), ""
        elif numbered_set(name, data.frame.columns):
            columns, key, note = self._numbered_set(name)
        elif name == "NestAge" and isinstance(data.model.history, NestVisits):
            raise PymarkError("NestAge needs a column AgeDay1: each nest's age on the first day.")
        else:
            sets = {str(column).rstrip("0123456789") for column in data.frame.columns}
            choices = [*first.table.columns, *sorted(sets - {""}), *data.frame.columns]
            choices = [each for each in choices if each != "ch"]
            raise unknown(f"variable in the formula of {self.title}:", name, choices)
        values, means, levels = read_covariate(name, columns, data, as_labels)
        check_takes_covariates(first.parameter, name)
        return IndividualVariable(name, columns, values, means, key, levels, note)

    def _numbered_set(self, name: str) -> tuple[list[str], np.ndarray, str]:
        """The columns in use, the one that each row reads, and a note of how they were matched."""
        matches = [
            match_columns(name, part.parameter.name, part.cells, np.isnan(part.fixed), self.data)
            for part in self.parts
        ]
        column_of_row, rule = matches[0]
        note = f"{name} in {self.title}: {_pairing(column_of_row, self.parts[0])} ({rule})"
        key, columns = pd.factorize(np.concatenate([each for each, _ in matches]))
        return list(columns), key, note


def _in_order_of_appearance(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keys renumbered from 0, and where each first stands."""
    first, numbers = first_of(key), np.empty(key.max(initial=0) + 1, dtype=int)
    numbers[key[first]] = np.arange(len(first))
    return numbers[key], first


def _pairing(columns: np.ndarray, part: Part) -> str:
    """The first and last column with their cells, for the summary."""
    labels = [name for name in ("session", "time") if name in part.table]
    if part.cells.grid.over == "sessions":
        labels = labels[:1]

    def pair(row: int) -> str:
        cell = " ".join(f"{name} {part.table[name].iloc[row]}" for name in labels)
        return f"{columns[row]} at {cell}"

    return pair(0) if len(set(columns)) == 1 else f"{pair(0)} ... {pair(-1)}"
