"""`PimModel`: a model stated as PIMs, a design matrix and links."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.design import mark_tables
from pymark.design.design_data import make_design_data, match_cells
from pymark.design.from_pims import PimStatement
from pymark.errors import PymarkError, refuse_unknown
from pymark.fitting import Initial, SampleSize, fit_statement
from pymark.inference.adjust import adjust_chat
from pymark.inference.profile_intervals import profile_intervals
from pymark.processing import ProcessedData, require_processed
from pymark.programs.pims import pim_arguments
from pymark.results.fit import Fit
from pymark.results.intervals import LEVEL


class Profiles(NamedTuple):
    """The profile intervals that an input file asks for."""

    parameters: tuple[str, ...] = ()
    chat: float = 1.0
    reals: tuple[int, ...] = ()  # from 0


class PimModel:
    """A model stated as in MARK: parameter index matrices, a design matrix and links.

    Args:
        data: The result of `process_data`.
        pims: By parameter, its indices, counted from 1. Give one index for all cells; one row,
            with an index for each time; such a row for each PIM; every row of every PIM; or a
            table from `Fit.pims`. PIMs go by group, then state, destination and session. Cells
            with one index share a design row, even across parameters.
        design_matrix: A row for each index and a column for each beta; by default, a beta for
            each index that is not fixed. A cell is a number, an individual covariate, or one of
            MARK's functions of them, such as "product(weight,weight)". A DataFrame's columns
            name the betas, and one from `Fit.design_matrix` brings its links and fixed values.
        links: One link for all probabilities, a dict by parameter or index, or a list with one
            for each index. By default each parameter has its usual link.
        fixed: Real values to hold, by index.
        subtract_stratum: By parameter, the destination of each state that has no PIM because it
            is found by subtraction. By default it is the state itself.
        name: A name for tables.

    Example:
        >>> data = process_data(frame, model="Recovery")  # four years
        >>> PimModel(data, {"S": [1, 1, 2, 2], "r": [3, 4, 4, 4]}).fit()
    """

    _initial: Initial = None
    _profiles = Profiles()

    @checks_keywords
    def __init__(
        self,
        data: ProcessedData,
        pims: Mapping[str, Any],
        design_matrix: Any = None,
        *,
        links: str | Mapping[str | int, str] | Sequence[str] | None = None,
        fixed: Mapping[int, float] | None = None,
        subtract_stratum: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        data = require_processed(data)
        indices, options = _read_pims(data, pims, subtract_stratum or {})
        used = np.unique(np.concatenate(list(indices.values())))
        cells = None if design_matrix is None else pim_arguments.matrix_cells(design_matrix)
        n_reals = used[-1] + 1 if cells is None else len(cells)
        if used[-1] >= n_reals:
            raise PymarkError(
                f"Index {used[-1] + 1} of the PIMs has no row in the design matrix, which has "
                f"{n_reals}. Give a row for each index."
            )
        labels = pd.DataFrame(index=range(n_reals))
        if isinstance(design_matrix, pd.DataFrame):
            labels = design_matrix.index.to_frame(index=False)
        held = np.array(labels.get("fixed", np.full(n_reals, np.nan)), dtype=float)
        held = pim_arguments.fixed_values({} if fixed is None else fixed, held)
        if cells is None:
            free = used[np.isnan(held[used])]
            matrix = pim_arguments.identity_matrix(n_reals, free)
            beta_names = pim_arguments.identity_names(indices, free)
        else:
            _refuse_spare_rows(used, n_reals, labels)
            places = [f"Row {row} of the design matrix" for row in range(1, n_reals + 1)]
            covariates = data.frame.columns.drop("ch", errors="ignore")
            matrix = pim_arguments.read_matrix(cells, covariates, places)
            columns = getattr(design_matrix, "columns", range(cells.shape[1]))
            beta_names = [x if isinstance(x, str) else f"B{k}" for k, x in enumerate(columns, 1)]
        listed = list(labels.get("link", [None] * n_reals))
        self._statement = PimStatement(
            data,
            str(name or f"{data.model.name} PIMs ({len(beta_names)} betas)"),
            indices,
            *matrix,
            links=pim_arguments.real_links(links, listed, indices, data),
            fixed=held,
            beta_names=beta_names,
            options=options,
        )
        _ = self._statement.design

    @classmethod
    def _of(
        cls, statement: PimStatement, initial: Initial, profiles: Profiles = _profiles
    ) -> "PimModel":
        model = cls.__new__(cls)
        model._statement, model._initial, model._profiles = statement, initial, profiles
        return model

    @property
    def name(self) -> str:
        """The model's name."""
        return self._statement.name

    @property
    def data(self) -> ProcessedData:
        """The data that the model is for."""
        return self._statement.data

    @checks_keywords
    def pims(self, simplified: bool = True) -> dict[str, pd.DataFrame]:
        """The PIMs by parameter, `simplified` or not, as `Fit.pims` gives them."""
        return mark_tables.pim_tables(self._statement.design, simplified)

    @property
    def design_matrix(self) -> pd.DataFrame:
        """The labelled design matrix, as `Fit.design_matrix` gives it."""
        return mark_tables.design_table(self._statement.design)

    @checks_keywords
    def fit(
        self,
        *,
        initial: Initial = None,
        chat: float = 1.0,
        ess: SampleSize = None,
        level: float = LEVEL,
        starts: int | None = None,
        device: Any = None,
        time_limit: float | None = None,
        progress: bool = True,
    ) -> Fit:
        """Fit the model by maximum likelihood.

        Args:
            initial: Betas to start from, as for `mark`; by default, any that its file gave.
            chat: The variance inflation factor.
            ess: The sample size in AICc, as `adjust_ess` takes it; by default, MARK's.
            level: That of the intervals.
            starts: How many starting points to try.
            device: The JAX device.
            time_limit: As for `mark`.
            progress: As for `mark`.

        Returns:
            A `Fit`, as `mark` gives it.
        """
        initial = self._initial if initial is None else initial
        return fit_statement(
            self._statement,
            initial=initial,
            chat=chat,
            ess=ess,
            level=level,
            starts=starts,
            device=device,
            time_limit=time_limit,
            progress=progress,
        )

    def __repr__(self) -> str:
        statement = self._statement
        lines = [f"PimModel {self.name}", repr(self.data)]
        for name, index in statement.pims.items():
            if len(reals := np.unique(index)):
                links = ", ".join(sorted({statement.links[real] for real in reals}))
                lines.append(f"  {name}: {_runs(reals + 1)} ({links})")
        n_reals, n_betas = statement.matrix.shape
        n_fixed = np.isfinite(statement.fixed).sum()
        lines.append(f"{n_reals} real parameters ({n_fixed} fixed), {n_betas} betas")
        return "\n".join(lines)


def requested_profiles(model: PimModel, fit: Fit) -> dict[str, pd.DataFrame]:
    """By parameter, the profile intervals that a model's file asks for, at the file's c-hat."""
    parameters, chat, _ = model._profiles
    fit = fit if chat == 1 else adjust_chat(fit, chat)
    return {name: profile_intervals(fit, name) for name in parameters if fit.converged}


def _read_pims(
    data: ProcessedData, pims: Any, subtract: Any
) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
    if not isinstance(pims, Mapping) or not isinstance(subtract, Mapping):
        raise PymarkError("pims and subtract_stratum must be dicts by parameter, like {'S': 1}.")
    parameters = {each.name: each for each in data.model.parameters}
    refuse_unknown(f"{data.model.name} parameter", [*pims, *subtract], parameters)
    options = {n: pim_arguments.table_options(p, pims.get(n), data) for n, p in parameters.items()}
    for name, chosen in subtract.items():
        options[name]["subtract_stratum"] = chosen
    ddl, indices = make_design_data(data, options), {}
    for name, parameter in parameters.items():
        cells, table = match_cells(parameter, data, ddl)
        if name not in pims and len(cells):
            raise PymarkError(f"pims has nothing for {name}. Give indices for every parameter.")
        indices[name] = pim_arguments.pim_indices(name, pims.get(name, 1), cells, data)
        if options[name].pop("subtract_stratum", None) is not None:
            options[name] |= pim_arguments.left_out_of(parameter, table, data)
    return indices, options


def _refuse_spare_rows(used: np.ndarray, n_reals: int, labels: pd.DataFrame) -> None:
    """A table made by `Fit.design_matrix` may hold a file's unused rows; no other should."""
    if len(used) < n_reals and "real" not in labels:
        spare = np.setdiff1d(np.arange(n_reals), used)[0] + 1
        raise PymarkError(
            f"The design matrix has {n_reals} rows, but no PIM holds index {spare}. Give one row "
            "for each index, and number the indices without gaps."
        )


def _runs(indices: np.ndarray) -> str:
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:8] + ["..."] * (len(texts) > 8))
