"""A fit in MARK's terms: reals by their index in the input file, and derived values in blocks."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from pymark.design.design import Design
from pymark.design.links import LINK_NAMES, LINKS
from pymark.design.variables import weighted_means
from pymark.engine.reading.covariance import Covariance
from pymark.engine.reading.real_values import Linearised
from pymark.gof.multinomials import is_multinomial, multinomials
from pymark.inference.profile_intervals import profile_limits
from pymark.processing import ProcessedData
from pymark.programs.mark.input_covariates import reported_at
from pymark.programs.mark.input_data import covariate_columns
from pymark.programs.mark.input_syntax import MarkFile
from pymark.programs.pims.pim_model import Profiles
from pymark.programs.rmark import uncertainty
from pymark.results.fitted_model import Places
from pymark.results.intervals import LEVEL, with_limits
from pymark.results.maximum_likelihood import DeltaEstimates, MaximumLikelihood, small_sample_aic
from pymark.results.row_labels import derived_labels

_NEARLY_ZERO = 1e-30  # RMark does not count a beta that is exactly zero


class Table(NamedTuple):
    """m values.

    Attributes:
        numbers: (m, 4) estimate, standard error and limits.
        root: (m, sources) whose outer product is the covariance.
        notes: (m,) such as "Fixed" or "Boundary".
    """

    title: str
    labels: list[str]
    numbers: np.ndarray
    root: np.ndarray
    notes: np.ndarray


class Report(NamedTuple):
    """All that the files say.

    Attributes:
        link: As the input file names it.
        covariates: The values at which the reals are given.
        order: The betas from 0, the best estimated first.
    """

    name: str
    link: str
    n_groups: int
    ess: float
    neg2lnl: float
    npar: int
    deviance: float
    deviance_df: float
    aicc: float
    covariates: dict[str, float]
    betas: Table
    reals: Table
    derived: list[Table]
    order: np.ndarray


class _Reals(NamedTuple):
    parameter: str
    indices: np.ndarray
    places: Places
    values: DeltaEstimates


class _Block(NamedTuple):
    title: str
    labels: list[str]
    values: DeltaEstimates


def make_report(
    file: MarkFile, fitted: MaximumLikelihood, deviance: float, profiles: Profiles
) -> Report:
    data, neg2lnl = fitted.data, fitted.solution.neg2lnl
    ignored = uncertainty.ignored_betas(fitted)
    beta = np.where(ignored, 0.0, fitted.solution.beta)
    fitted = replace(fitted, solution=replace(fitted.solution, beta=beta))
    reals, derived = _reals(file, fitted), _derived(fitted)
    parts = [fitted.betas, *(each.values for each in reals[1:]), *(each.values for each in derived)]
    wide = uncertainty.widened(fitted.solution, parts)
    npar = min(fitted.npar_estimable, int((~ignored).sum()))
    betas = _table("Beta", fitted.design.beta_names, fitted.betas, wide)
    betas.numbers[(betas.numbers[:, 0] == 0) & ~ignored, 0] = _NEARLY_ZERO
    is_short = npar < len(ignored)
    return Report(
        name=fitted.name,
        link=file.estimate.get("link", "sin"),
        n_groups=data.n_groups,
        ess=data.ess,
        neg2lnl=neg2lnl,
        npar=npar,
        deviance=deviance,
        deviance_df=_saturated_count(file, fitted.design) - npar,
        aicc=small_sample_aic(neg2lnl, npar, data.ess),
        covariates=_covariates(file, data),
        betas=betas,
        reals=_real_table(file, fitted, reals, wide, profiles),
        derived=[_derived_table(each, wide) for each in derived],
        order=uncertainty.by_estimability(fitted.solution, ignored) if is_short else np.arange(0),
    )


def _table(title: str, labels: list[str], values: DeltaEstimates, wide: Covariance) -> Table:
    """With the errors of the `wide` covariance, and notes of those that pymark would not give."""
    root = np.nan_to_num(replace(values, covariance=wide, inflation=1.0).root)
    columns = with_limits(values.value, np.linalg.norm(root, axis=1), values.interval, values.floor)
    notes = np.where(values.fixed, "Fixed", [each.title() for each in values.status])
    return Table(title, labels, np.column_stack(list(columns.values())), root, notes.astype(object))


def _reals(file: MarkFile, fitted: MaximumLikelihood) -> list[_Reals]:
    """Every index by its link alone; then, for each parameter, as the first cell that uses it."""
    n_reals = file.design.count("constraints") if file.design else 0  # the design may have more
    parts = [_Reals("", np.arange(n_reals), (), _by_link(fitted, n_reals))]
    for name, block in reversed(fitted.design.blocks.items()):
        index, rows = np.unique(block.index, return_index=True)
        if (own := index < n_reals).any():
            places = block.cells.places(rows[own])
            values = cast(DeltaEstimates, fitted.cells(name, places))
            parts.append(_Reals(name, index[own], places, values))
    return parts


def _real_table(
    file: MarkFile,
    fitted: MaximumLikelihood,
    parts: list[_Reals],
    wide: Covariance,
    profiles: Profiles,
) -> Table:
    whole = _table("Real", [], parts[0].values, wide)
    names = np.full(len(whole.numbers), "", dtype=object)
    for name, index, places, values in parts[1:]:
        own = _table(name, [], values, wide)
        asked = np.isin(index, profiles.reals) & ~values.fixed
        if asked.any() and fitted.converged:
            at = tuple(each[asked] for each in places)
            limits = profile_limits(fitted, name, at, values.take(asked), profiles.chat, LEVEL, {})
            own.numbers[asked, 2:] = limits
            own.notes[asked & (own.notes == "")] = "Profile"
        whole.numbers[index], whole.root[index], whole.notes[index] = own[2:]
        names[index] = name
    written = file.labels.get("rlabel", {})
    return whole._replace(labels=[written.get(k) or name for k, name in enumerate(names, 1)])


def _by_link(fitted: MaximumLikelihood, n_reals: int) -> DeltaEstimates:
    """All that can be said of an index that no PIM holds."""
    design, step = fitted.design, 1e-30
    rows, fixed = design.rows()[:n_reals], design.fixed[:n_reals]
    values = (rows @ fitted.solution.beta) + 1j * step
    for link in np.unique(design.link[:n_reals]):
        own = design.link[:n_reals] == link
        values[own] = LINKS[LINK_NAMES[link]].real(values[own])
    value = np.where(np.isnan(fixed), values.real, fixed)
    found = Linearised(value, rows * values.imag[:, None] / step, rows[:, :0])
    return fitted.estimates(found, "normal", fixed=~np.isnan(fixed))


def _derived(fitted: MaximumLikelihood) -> list[_Block]:
    """Every cell keeps its row, as RMark knows them only by position; NaN if it has no value."""
    data, blocks = fitted.data, []
    grids = {each.name: each.grid for each in data.model.derived}
    found = fitted.estimate_derived() if data.model.mark_derived else {}
    for title in data.model.mark_derived:
        name = title.removeprefix("log ")
        cells, places = derived_labels(grids[name], data)
        if "tostratum" in cells:  # MARK lists a matrix whole, for each time in turn
            cells, places = cells.iloc[np.argsort(places)], np.sort(places)
        values = cast(DeltaEstimates, found[name].take(places))
        labels = [" ".join(map(str, row)) for row in cells.astype(object).to_numpy()]
        blocks.append(_Block(title, labels, values if name == title else _logarithm(values)))
    return blocks


def _logarithm(values: DeltaEstimates) -> DeltaEstimates:
    slopes, noise = (each / values.value[:, None] for each in (values.jacobian, values.noise))
    logs = np.log(values.value)
    return replace(values, value=logs, jacobian=slopes, noise=noise, interval="normal")


def _derived_table(block: _Block, wide: Covariance) -> Table:
    table = _table(*block, wide)
    unknown = ~np.isfinite(block.values.value)
    table.numbers[unknown, 1:], table.root[unknown] = np.nan, 0
    return table._replace(notes=np.where(block.values.fixed | unknown, "", table.notes))


def _covariates(file: MarkFile, data: ProcessedData) -> dict[str, float]:
    columns, held = covariate_columns(file), reported_at(file, data)
    values = data.frame[list(columns.values())].to_numpy(dtype=float)
    means = weighted_means(values[None], data.histories.freq)[0]
    return {name: held.get(columns[name], mean) for name, mean in zip(columns, means, strict=True)}


def _saturated_count(file: MarkFile, design: Design) -> float:
    """The parameters of the saturated model, as MARK counts them; NaN where it has none."""
    data, model = design.data, design.data.model
    if covariate_columns(file):
        return float(data.histories.freq.sum())
    if not (model.history.repeats and data.saturated):
        return np.nan
    if not is_multinomial(model):
        return int(np.count_nonzero(data.by_group(data.encounters.state > 0)))
    cells = multinomials(model, data, design.covariates.filled)
    from_release = model.counted is None and not model.history.keeps_unseen
    return len(cells.record) - from_release * len(np.unique(cells.cohort))
