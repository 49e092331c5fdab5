"""The grouping of a random term: which level each animal has in each design row."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pymark import limits
from pymark.data.groups import level_name
from pymark.data.histories import first_rows, row_numbers
from pymark.data.refusals import name_rows
from pymark.data.study import tidy
from pymark.design.scope import Scope
from pymark.design.variables import DesignVariable, IndividualVariable, Values, Variable
from pymark.errors import PymarkError, unknown, warn

ANIMAL = "animal"
_FEW_LEVELS = 5


class Levels(NamedTuple):
    """The combinations of labels in which a term has an effect."""

    labels: pd.Index
    codes: np.ndarray  # (levels, variables) places among each variable's labels
    table: np.ndarray  # (row keys, record keys) the level, or -1


class Grouping:
    """Design columns and data columns, whose combinations are the levels.

    Attributes:
        of_row: (design rows,) a key for the design columns, and for the data columns that it reads.
        of_record: (records,) a key for the values of the data columns.
        identity: What it shares with other spellings of the same grouping.
    """

    def __init__(self, names: tuple[str, ...], scope: Scope) -> None:
        self.name, self._scope = ":".join(names), scope
        self.per_animal, self._unit = ANIMAL in names, scope.data.model.history.unit
        self.identity = frozenset([ANIMAL] if self.per_animal else names)
        named = [scope.variable(name, as_labels=True) for name in names if name != ANIMAL]
        if self.per_animal:
            self._check_animal(named)
        self.variables = [] if self.per_animal else named
        self._labels = [_labels_of(each) for each in self.variables]
        self._of_data = [each for each in self.variables if isinstance(each, IndividualVariable)]
        self.of_row = scope.variants(self.variables)
        columns = [column for each in self._of_data for column in each.values]
        self.of_record = row_numbers(columns, len(scope.data.histories))

    def levels(self, name: str, applies: np.ndarray) -> Levels:
        """The levels of the term `name`, which applies in some of the (design rows,)."""
        if self.per_animal:
            return Levels(pd.Index([]), np.zeros((0, 0), dtype=int), np.full((1, 1), -1))
        rows, records = first_rows(self.of_row), first_rows(self.of_record)
        limits.DESIGN_CELLS.check(len(rows) * len(records), name)
        row_key, record_key = self._meetings(applies)
        rows_met, records_met = rows[row_key], records[record_key]
        values = [
            each.at(rows_met, {})
            if isinstance(each, DesignVariable)
            else self._known(each, each.key[rows_met], records_met)
            for each in self.variables
        ]
        codes, level = np.unique(self._codes(values), axis=0, return_inverse=True)
        table = np.full((len(rows), len(records)), -1)
        table[row_key, record_key] = level.ravel()  # a column in NumPy 2.0.0
        self._check_count(name, table)
        names = [each.name for each in self.variables]
        labels = pd.MultiIndex(self._labels, codes.T, names=names).remove_unused_levels()
        return Levels(labels if len(names) > 1 else labels.get_level_values(0), codes, table)

    def levels_at(self, levels: Levels, rows: np.ndarray, given: Values) -> np.ndarray:
        """(rows,) the level that each row and the given columns name; -1 if they name none."""
        if self.per_animal:
            return np.full(len(rows), -1)
        values = [each.at(rows, given) for each in self.variables]
        asked = self._codes(values)
        for variable, own, codes in zip(self.variables, values, asked.T, strict=True):
            if variable.levels and (strange := (codes < 0) & ~pd.isna(own)).any():
                labels = map(level_name, variable.levels)
                raise unknown(f"level of {variable.name}:", level_name(own[strange][0]), labels)
        # The levels are distinct and come first, so each has its own place as its number.
        count = len(levels.codes)
        numbers = row_numbers(np.vstack([levels.codes, asked]).T, count + len(rows))[count:]
        return np.where(numbers < count, numbers, -1)

    def _codes(self, values: list[np.ndarray]) -> np.ndarray:
        """(n, variables) places among the labels, or -1. 2, 2.0 and "2" are the same label."""
        columns = []
        for labels, own in zip(self._labels, values, strict=True):
            places = {level_name(label): place for place, label in enumerate(labels)}
            codes, found = pd.factorize(own)
            columns.append(np.array([*(places.get(level_name(x), -1) for x in found), -1])[codes])
        return np.column_stack(columns)

    def _meetings(self, applies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of keys of a row where the term applies and a record whose PIM has that row."""
        if not self._of_data:
            row_key = np.unique(self.of_row[applies])
            return row_key, np.zeros_like(row_key)
        data, pairs, start = self._scope.data, [], 0
        for part in self._scope.parts:
            own = slice(start, start := start + len(part.cells))
            group, cohort = part.cells.places()[:2]
            last_cohort = part.cells.rows.shape[1] - 1
            if part.parameter.grid.by_arrival:  # any animal may be of any cohort
                cohort, last_cohort = 0 * cohort, 0
            rows = pd.DataFrame({"group": group, "cohort": cohort, "row": self.of_row[own]})
            records = pd.DataFrame(
                {
                    "group": data.histories.group,
                    "cohort": np.minimum(data.encounters.first, last_cohort),
                    "record": self.of_record,
                }
            )
            pairs.append(rows[applies[own]].drop_duplicates().merge(records.drop_duplicates()))
        met = pd.concat(pairs).drop_duplicates(["row", "record"])
        return met["row"].to_numpy(), met["record"].to_numpy()

    def _known(
        self, variable: IndividualVariable, columns: np.ndarray, records: np.ndarray
    ) -> np.ndarray:
        values = variable.values[columns, records]
        blanks = [x for x in variable.levels or [] if isinstance(x, str) and not x.strip()]
        if (missing := pd.isna(values) | pd.Series(values).isin(blanks).to_numpy()).any():
            lacking = np.isin(self.of_record, self.of_record[records[missing]])
            raise PymarkError(
                f"{variable.name!r} groups a random term of {self._scope.title}, but is missing in "
                f"{name_rows(self._scope.data.frame.index[lacking])}. Fill it in, give those "
                f"{self._unit}s a label of their own, or drop them."
            )
        return values

    def _check_count(self, name: str, table: np.ndarray) -> None:
        count = table.max() + 1
        if count < 2:
            raise PymarkError(
                f"The random term {name} has {'one level' if count else 'no level'}, so it has no "
                "spread to estimate. Drop it, or group by something that varies."
            )
        if count < _FEW_LEVELS:
            warn(
                f"The random term {name} has only {count} levels, which say little of its standard "
                f"deviation. With fewer than {_FEW_LEVELS}, prefer a fixed effect."
            )
        elif self._of_data and table.shape == (1, self._scope.data.histories.freq.sum()):
            warn(
                f"Each level of {name} is one {self._unit}, for which the Laplace approximation "
                f"is biased. Write {ANIMAL} after the bar, which is integrated by quadrature."
            )

    def _check_animal(self, others: list[Variable]) -> None:
        data, title = self._scope.data, self._scope.title
        parameter = self._scope.parts[0].parameter
        if parameter.scale == "count" or parameter.of_population:
            raise PymarkError(
                f"{title} counts animals, so it cannot have an effect for each. Drop the term."
            )
        for each in others:
            if isinstance(each, IndividualVariable):
                lifelong = len(each.columns) == 1
            else:
                hidden = self._scope.parts[0].parameter.grid.by_arrival
                lifelong = each.name in {
                    "group",
                    *["cohort"] * (not hidden),
                    *data.groups.variables,
                }
            if not lifelong:
                raise PymarkError(
                    f"The grouping {self.name} of {title} would give each {self._unit} a new "
                    f"effect for each {each.name}, which cannot be fitted. Write (1|{ANIMAL}) for "
                    "one effect that lasts."
                )
        in_design = any(ANIMAL in part.table for part in self._scope.parts)
        if in_design or (ANIMAL in data.frame and data.frame[ANIMAL].duplicated().any()):
            warn(
                f"After a bar, {ANIMAL} gives each {self._unit} its own effect in {title}, "
                f"whatever the column {ANIMAL!r} holds. To group by that column, rename it."
            )


def _labels_of(variable: Variable) -> pd.Index:
    """A factor's levels in their order, or a numeric design column's values in theirs."""
    if isinstance(variable, IndividualVariable) or variable.levels is not None:
        return pd.Index(variable.levels or [])
    return pd.Index(np.unique(tidy(variable.distinct[~np.isnan(variable.distinct)])))
