"""How a result made of a few titled tables shows itself in a terminal and in a notebook."""

import html
from abc import ABC, abstractmethod

import pandas as pd


class TableReport(ABC):
    """A result that prints as titled tables and a closing remark."""

    @abstractmethod
    def _sections(self) -> dict[str, pd.DataFrame]:
        """The tables to show, by title."""

    @abstractmethod
    def _remark(self) -> str:
        """The line under the tables."""

    def __repr__(self) -> str:
        parts = [
            f"{title}\n{table.to_string(float_format=_number, na_rep='')}"
            for title, table in self._sections().items()
        ]
        return "\n\n".join([*parts, self._remark()])

    def _repr_html_(self) -> str:
        parts = [
            f"<p><b>{html.escape(title)}</b></p>{table.to_html(float_format=_number, na_rep='')}"
            for title, table in self._sections().items()
        ]
        return f"<div>{''.join(parts)}<p>{html.escape(self._remark())}</p></div>"


def _number(value: float) -> str:
    return f"{value:.3g}" if 0 < abs(value) < 0.01 else f"{value:.4f}"
