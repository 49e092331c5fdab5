"""What was understood of processed data, in words: for printing, and as a warning."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymark.data.histories import NOT_SURVEYED, Histories
from pymark.data.sample import Sample
from pymark.errors import listing, warn
from pymark.io.history_frame import Reading, in_brief


def account(data: Sample, reading: Reading, covariates: Sequence[Any]) -> list[str]:
    """Lines on the occasions, intervals, groups and columns."""
    study, histories = data.study, data.histories
    kind, n_occasions = study.observation, histories.live.shape[1]
    lines = [f"Source: {reading.source}"] if reading.source else []
    if len(reading.occasions) == n_occasions:
        lines.append(f"Occasions: {in_brief(reading.occasions)}")
    if len(study.sessions) > 1 or kind.last_interval:
        lines.append(f"Times: {in_brief(study.times)}")
        n_intervals = kind.n_intervals(len(study.sessions))
        lines.append(f"Intervals: {in_brief(study.layout.intervals[:n_intervals])}")
    if kind.periods == "robust":
        lines.append(f"Occasions in each primary period: {in_brief(study.sessions)}")
    seen = (histories.freq @ (histories.live > 0)).tolist()
    lines.append(f"{'At risk' if kind.censored else 'Seen'} on each occasion: {in_brief(seen)}")
    for key, rows in kind.counts_of(histories, study).items():
        lines.append(
            f"{key}{', in all groups' * (len(rows) > 1)}: {in_brief(rows.sum(0).tolist())}"
        )
    if histories.lost.any():
        lines.append(f"Lost on capture: {histories.freq[histories.lost].sum():g}")
    if data.n_groups > 1:
        sizes = zip(study.group_labels, data.by_group(np.ones(len(histories))), strict=True)
        lines.append(f"Groups: {listing((f'{label} ({size:g})' for label, size in sizes), 24)}")
    if len(covariates):
        lines.append(f"Other columns, for formulas: {listing(covariates, 30)}")
    return [*lines, *reading.remarks]


def warn_of_empty_occasions(data: Sample, reading: Reading) -> None:
    """Warn of an occasion that was surveyed and found nothing, where that is a surprise."""
    kind, histories = data.study.observation, data.histories
    if reading.all_surveyed or kind.last_interval or not (kind.recaptures or kind.keeps_unseen):
        return
    # A spread of records nearly always shows every occasion.
    if (histories.live[:: len(histories) // 200 + 1].max(axis=0) > 0).all():
        return
    if len(empty := _surprisingly_empty(histories)):
        labelled = len(reading.occasions) == histories.live.shape[1]
        names = [f"{j + 1} ({reading.occasions[j]})" if labelled else j + 1 for j in empty]
        warn(
            f"Nothing was detected on occasion {listing(names)}, whose zeros count as a survey. "
            "If there was none, write dots there or fix p at 0, lest p be underestimated."
        )


def _surprisingly_empty(histories: Histories) -> np.ndarray:
    detected = histories.live > 0
    seen, surveyed = histories.freq @ detected, histories.freq @ (histories.live != NOT_SURVEYED)
    if detected.sum(axis=1).max() < 2:  # a plan of releases, as a simulation starts from
        return np.zeros(0, int)
    expected = surveyed * seen.sum() / surveyed[seen > 0].sum()
    # By Poisson's chance of none, over all the occasions.
    return np.flatnonzero((seen == 0) & (len(seen) * np.exp(-expected) < 0.5))
