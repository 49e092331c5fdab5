"""Values with their uncertainty, however it was found, and the tables that they make."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import pandas as pd

from pymark.models.declaration import Interval
from pymark.results.intervals import with_limits


class Columned(Protocol):
    def columns(self, level: float) -> dict[str, np.ndarray]:
        """The numbers of each column of a table."""


class Tabled(ABC):
    """m values with their errors, whether from one model or averaged over several.

    Attributes:
        floor: (m,) the animals seen, below which an interval of abundance does not go.
        fixed: (m,) held at a value.
    """

    COLUMNS: ClassVar[tuple[str, ...]] = ("estimate", "se", "lcl", "ucl")

    value: np.ndarray
    floor: np.ndarray
    fixed: np.ndarray
    interval: Interval

    @property
    @abstractmethod
    def status(self) -> np.ndarray:
        """(m,) why a value has no standard error, or a flawed one; "" if it is sound."""

    @property
    @abstractmethod
    def se(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def vcv(self) -> np.ndarray: ...

    def __len__(self) -> int:
        return len(self.value)

    def columns(self, level: float) -> dict[str, np.ndarray]:
        """The (m,) numbers of each of `COLUMNS`."""
        return with_limits(self.value, self.se, self.interval, self.floor, level)

    def results(self, level: float) -> dict[str, np.ndarray]:
        """The columns of a table that follow its labels."""
        return {**self.columns(level), "fixed": self.fixed, "note": self.status}

    def label_columns(self, names: Iterable[str]) -> dict[str, str]:
        """The column of each label in a table: its name, with _ added if the table needs that."""
        columns = {name: name for name in names}
        for name in columns.keys() & {"parameter", *self.COLUMNS, "fixed", "note"}:
            while columns[name] in columns:
                columns[name] += "_"
        return columns

    def table(self, labels: pd.DataFrame, level: float) -> pd.DataFrame:
        """The labels of each estimate, then its value, error, interval and any reason for none."""
        results = pd.DataFrame(self.results(level))
        labels = labels.rename(columns=self.label_columns(labels))
        return pd.concat([labels.reset_index(drop=True), results], axis=1)


class Estimates(Tabled):
    """m values of one fitted model."""

    @abstractmethod
    def take(self, rows: Any) -> Self: ...

    @property
    @abstractmethod
    def root(self) -> np.ndarray:
        """(m, sources) whose outer product is the covariance; NaN where there is none."""

    @property
    def se(self) -> np.ndarray:
        return np.linalg.norm(self.root, axis=1)

    @property
    def vcv(self) -> np.ndarray:
        return self.root @ self.root.T
