"""Which numbers of an .inp record are frequencies, and which are covariates."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from pymark.errors import listing, warn
from pymark.io.layouts.nest_columns import NEST_COLUMNS
from pymark.io.tables.column_names import is_freq
from pymark.io.tables.text_cells import Cells, Origin
from pymark.io.tables.written_numbers import is_whole
from pymark.limits import GROUPS

_REMEDY = "Give `group_df` (a row for each group) and `covariates` (their names)."


def covariate_names(count: int) -> list[str]:
    """Names for covariates that were given none."""
    return [f"cov{i}" for i in range(1, count + 1)]


def covariate_column(name: str, group_columns: Collection[str]) -> str:
    """The column of a covariate: its name, with _ added if the data need that name."""
    needed = name in ("ch", *NEST_COLUMNS, *group_columns) or is_freq(name)
    return name + "_" * needed


def split_columns(
    values: NDArray[np.float64],
    histories: Cells,
    n_groups: int | None,
    covariates: Sequence[str] | None,
    origin: Origin,
) -> tuple[int, list[str]]:
    """The number of groups and the covariates' names, for (records, numbers) values."""
    width = values.shape[1]
    if n_groups is not None:
        groups = n_groups
    elif covariates is not None:
        groups = max(width - len(covariates), 1)
    else:
        groups = _evident_groups(values, histories, origin)
    names = covariate_names(width - groups) if covariates is None else list(covariates)
    if groups + len(names) != width:
        raise origin.error(
            0,
            f"{width} number(s) follow the history, but {groups} group(s) and {len(names)} "
            f"covariate(s) need {groups + len(names)}. {_REMEDY}",
        )
    GROUPS.check(groups, origin.source)
    counts = values[:, :groups]
    if n_groups is None and groups > 1 and is_whole(counts[:, 0]) and not is_whole(counts):
        raise origin.error(
            0,
            f"{len(names)} covariate(s) leave {groups} columns of frequencies, but some of those "
            f"hold fractions. Is a name missing from `covariates`? {_REMEDY}",
        )
    if (n_groups is None and groups > 1) or (covariates is None and names):
        named = f" and the covariates {listing(names)}" if names else ""
        warn(
            f"{origin.source} does not say what its columns are. They were read as the "
            f"frequencies of {groups} group(s){named}. {_REMEDY}"
        )
    elif names and (empty := ~counts.any(axis=1)).any():
        warn(
            f"{origin.at(empty)}: the frequency is zero in every group, so these records count "
            "for nothing. Check that a group has not been taken for a covariate."
        )
    return groups, names


def _evident_groups(values: NDArray[np.float64], histories: Cells, origin: Origin) -> int:
    """The leading columns among which every record has exactly one count, if nothing else fits."""
    width = values.shape[1]
    if width == 1:
        return 1
    groups = int((values != 0).argmax(axis=1).max()) + 1
    counts = values[:, :groups]
    if is_whole(counts) and (np.count_nonzero(counts, axis=1) == 1).all():
        # Pooled data list a history once, so repeated single animals rule out further groups.
        single_animals = np.abs(counts).max() == 1 and len(set(histories)) < len(histories)
        if groups == width or single_animals or not is_whole(values[:, groups]):
            return groups
    raise origin.error(
        0,
        f"{width} numbers follow the history, and the file does not tell which are the "
        f"frequencies of groups and which are covariates. {_REMEDY}",
    )
