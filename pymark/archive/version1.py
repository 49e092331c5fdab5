"""Reading version 1, which holds no design: only what was stated, and a fingerprint.

The design is made again, and the fingerprint tells whether it is the one that was fitted.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pymark.archive.plain_tables import Plain, frame_from_plain
from pymark.archive.version1_pims import pim_statement
from pymark.data.conventions import FIRST_RELEASE
from pymark.data.observations.live_dead import LiveDead
from pymark.design.design import Design
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.links import LINK_NAMES
from pymark.design.statement import FormulaModel, Statement
from pymark.engine.reading.covariance import Covariance
from pymark.engine.search.solve import Solution
from pymark.errors import PymarkError, warnings_to
from pymark.models import counts
from pymark.models.multistate import saturated_by_first_state
from pymark.processing import ProcessedData, process_data

_DIRECTIONS = ("root", "everywhere", "confounded", "boundary", "pinned", "redundant")
_LOG_INTERVALS = ("Lambda", "sigmaphi", "sigmap")  # which are now log-normal
_GOLDEN = 0.6180339887498949


class Version1:
    """The data and design data of an archive, from which its fits are made when asked for."""

    def __init__(self, data: list[Plain], design_data: list[Plain]) -> None:
        with warnings_to(lambda message: None):  # these were given when it was fitted
            self.data = [_processed(each) for each in data]
        self.design_data = [
            {name: frame_from_plain(table) for name, table in each.items()} for each in design_data
        ]
        self._compilers: dict[tuple[int, int], FormulaCompiler] = {}

    def fit(self, plain: Plain, written_by: str) -> tuple[Statement, Solution]:
        with warnings_to(lambda message: None):
            statement = self._statement(plain["model"])
            if not _matches(statement.design, plain["design"]):
                raise PymarkError(
                    f"The model {statement.name} does not give the design matrix that it was "
                    f"fitted with, so its estimates would be misread. Open it with {written_by}, "
                    "which saved it, or fit it again."
                )
        for name, block in statement.design.blocks.items():
            if name in _LOG_INTERVALS:
                vars(block)["parameter"] = replace(block.parameter, interval="log")
        return statement, _solution(plain["solution"], len(statement.design.beta_names))

    def _statement(self, stated: Plain) -> Statement:
        # A checkpoint has one of each, and its fits do not say which.
        key = stated.get("data", 0), stated.get("design_data", 0)
        if stated["kind"] == "pims":
            return pim_statement(self.data[key[0]], stated["pims"])
        if key not in self._compilers:
            self._compilers[key] = FormulaCompiler(self.data[key[0]], self.design_data[key[1]])
        title = None if stated["title"] is None else str(stated["title"])
        return FormulaModel(
            self._compilers[key], stated["model_parameters"], stated["unseen_covariates"], title
        )


def _processed(plain: Plain) -> ProcessedData:
    """The data as that release had them, where they have been corrected since."""
    frame = frame_from_plain(plain["frame"])
    data = process_data(frame, **plain["arguments"])
    layout = data.study.layout
    if "fidelity_per_time" in data.model.switches and set(layout.intervals[:-1]) - {1}:
        data = process_data(frame, **plain["arguments"], conventions=FIRST_RELEASE)
    vars(data).update(_measures(data))
    return data


def _measures(data: ProcessedData) -> dict[str, float]:
    """The `ess` and `saturated` that it did not yet take from MARK's output."""
    model, history, measures = data.model, data.model.history, {}
    if history.recaptures and history.periods == "closed":
        measures["ess"] = counts.animals(data) * sum(data.study.sessions)
        if not model.estimates_unseen:
            measures["saturated"] = counts.saturated(data)
    if history.recaptures and (
        history.periods == "robust" or "fidelity_per_time" in model.switches
    ):
        measures["ess"] = counts.captures(data)
    if history == LiveDead(states=True):
        measures["saturated"] = saturated_by_first_state(data)
    return measures


def rounded_times(data: ProcessedData) -> bool:
    """Whether its design data may differ from today's: it rounded fractional times and ages."""
    study = data.study
    times = (*study.elapsed, *study.begin_times, *study.initial_ages, study.age_unit)
    return any(each % 1 for each in times)


def _solution(stored: Plain, n_betas: int) -> Solution:
    def array(name: str, ndim: int) -> np.ndarray:
        values = np.asarray(stored[name], dtype=float)
        if values.ndim != ndim or len(values) != n_betas or max(values.shape) > n_betas:
            raise ValueError(f"{name} has the shape {values.shape} for {n_betas} betas")
        return values

    directions: Plain = {name: array(name, 2) for name in _DIRECTIONS}
    return Solution(
        beta=array("beta", 1),
        neg2lnl=float(stored["neg2lnl"]),
        covariance=Covariance(**directions, lengths=array("lengths", 1)),
        stationary=stored["stationary"] is True,
        unbounded=stored["unbounded"] is not False,
        start_neg2lnl=tuple(float(each) for each in stored["start_neg2lnl"]),
    )


def _matches(design: Design, fingerprint: Plain) -> bool:
    """The fingerprint has weighted sums, not a hash, since machines round differently."""
    links = {
        name: sorted(LINK_NAMES[link] for link in np.unique(design.link[block.index]))
        for name, block in design.blocks.items()
    }
    if list(design.beta_names) != fingerprint["beta_names"] or links != fingerprint["links"]:
        return False
    tolerance = 1e-7 * _sums(design, np.abs)
    return bool(np.all(np.abs(_sums(design, np.asarray) - fingerprint["sums"]) <= tolerance))


def _weights(n: int) -> np.ndarray:
    return 0.5 + np.arange(1, n + 1) * _GOLDEN % 1


def _sums(design: Design, signed: Any) -> np.ndarray:
    """For each parameter its design columns and fixed values; then the groups and intervals."""
    by_record = _weights(len(design.data.histories))
    covariates = by_record @ signed(design.covariates.filled) / by_record.sum()
    fixed = np.nan_to_num(design.fixed, nan=-1)
    cells = signed(np.column_stack([design.matrix * covariates[design.source], fixed]))
    sums = [
        np.bincount(block.index, _weights(len(block.index)), len(cells)) @ cells
        for block in design.blocks.values()
    ]
    intervals = design.data.study.layout.intervals
    study = [by_record @ design.data.histories.group, _weights(len(intervals)) @ intervals]
    return np.concatenate([*sums, study])
