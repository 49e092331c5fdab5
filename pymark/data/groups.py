"""Groups of animals, in R's order."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import number, numbers
from pymark.data.refusals import name_rows
from pymark.errors import PymarkError, listing, refuse_unknown, warn


class Groups(NamedTuple):
    of_record: np.ndarray  # (records,)
    variables: dict[str, pd.Categorical]  # each (groups,)
    labels: tuple[str, ...]


def as_factor(values: Any) -> pd.Categorical:
    """The values as R's `factor` sees them: a categorical keeps its order, others are sorted."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return pd.Categorical(values)
    codes, found = pd.factorize(pd.Series(values, dtype=values.dtype))
    levels = list(found)
    # R's usual locales sort without regard to case, lower case first on a tie.
    keys = [(1, x.casefold(), x.swapcase()) if isinstance(x, str) else (0, x) for x in levels]
    order = sorted(range(len(levels)), key=keys.__getitem__)
    rank = np.append(np.argsort(order), -1).astype(np.int64)
    return pd.Categorical.from_codes(rank[codes], [levels[place] for place in order])


def level_name(level: Any) -> str:
    """A level as R prints it."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    return f"{level:.15g}" if isinstance(level, float | np.floating) else str(level)


def find_groups(frame: pd.DataFrame, names: list[str]) -> Groups:
    """The combinations of the columns that occur, the first column varying fastest."""
    if not names:
        return Groups(np.zeros(len(frame), dtype=np.int64), {}, ("1",))
    refuse_unknown("group column", names, frame.columns)
    factors = {}
    group = np.zeros(len(frame), dtype=np.int64)
    for name in reversed(names):
        column = frame[name]
        try:
            levels = pd.unique(column)
        except TypeError as error:
            raise PymarkError(f"Group column {name!r} must hold one label in each row.") from error
        limits.GROUPS.check(len(levels), f"Column {name!r}")
        blanks = [level for level in levels if isinstance(level, str) and not level.strip()]
        if (missing := column.isna() | column.isin(blanks)).any():
            raise PymarkError(
                f"Group column {name!r} is missing in {name_rows(frame.index[missing])}. "
                "Fill it in, give those records a level of their own, or drop them."
            )
        _check_lookalikes(name, levels)
        factor = factors[name] = as_factor(column).remove_unused_categories()
        combined = group * len(factor.categories) + factor.codes
        _, first, group = np.unique(combined, return_index=True, return_inverse=True)
        limits.GROUPS.check(len(first), f"groups={names}")
    variables = {name: factors[name][first] for name in names}
    parts = [[level_name(level) for level in row] for row in zip(*variables.values(), strict=True)]
    labels = ["".join(row) for row in parts]
    if len(set(labels)) < len(labels):
        labels = [".".join(row) for row in parts]
    return Groups(group, variables, tuple(labels))


def _check_lookalikes(name: str, levels: Any) -> None:
    """Levels that were probably meant to be one."""
    earlier: dict[str, Any] = {}
    for level in levels:
        twin = earlier.setdefault(level_name(level).strip().casefold(), level)
        if twin is level:
            continue
        both = f"Group column {name!r} holds both {twin!r} and {level!r}"
        if level_name(twin) == level_name(level):
            raise PymarkError(f"{both}. Convert the column to one type.")
        warn(f"{both}, which form separate groups. If they are the same, spell them alike.")


def ages_at_marking(groups: Groups, age_var: Any, initial_ages: Any) -> tuple[float, ...]:
    """The age at first capture in each group."""
    if isinstance(initial_ages, pd.Series) and not isinstance(initial_ages.index, pd.RangeIndex):
        initial_ages = initial_ages.to_dict()
    by_level = isinstance(initial_ages, Mapping) or np.array(initial_ages, dtype=object).size > 1
    if age_var is None and by_level and "age" in groups.variables:  # as in RMark
        age_var = "age"
    if age_var is None:
        if by_level:
            raise PymarkError("initial_ages gives ages by level. Name their column with age_var.")
        age = 0.0 if initial_ages is None else number("initial_ages", initial_ages)
        return (age,) * len(groups.labels)
    factor = groups.variables[age_var]
    levels = [level_name(level) for level in factor.categories]
    if isinstance(initial_ages, Mapping):
        named = {level_name(level): age for level, age in initial_ages.items()}
        initial_ages = [named[level] for level in levels if level in named]
    ages = numbers("initial_ages", [] if initial_ages is None else initial_ages)
    if len(ages) != len(levels):
        raise PymarkError(
            f"initial_ages must give an age for each level of {age_var!r} ({listing(levels)}), "
            f"as in {{{levels[0]!r}: 0, ...}}."
        )
    return tuple(ages[factor.codes].tolist())
