"""One simulated data set."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.data.observations.observation import Decoded
from pymark.engine.draw import Replicates
from pymark.errors import PymarkError
from pymark.io.history_frame import Reading, as_read
from pymark.io.inp.inp_counts import by_group, group_keys
from pymark.io.tables.column_names import is_freq
from pymark.processing import ProcessedData
from pymark.results.fit import Fit
from pymark.simulation.streams import checked_seed
from pymark.simulation.study_design import StudyDesign, with_histories
from pymark.simulation.truth import find_truth


@checks_keywords
def simulate(
    design: StudyDesign | Fit, truth: Mapping[str, Any] | None = None, *, seed: int | None = None
) -> pd.DataFrame:
    """Simulate a study, from stated values or from a fit.

    Args:
        design: A `study_design`; or a `Fit`, whose study is repeated with its estimates as the
            truth, and with its groups, covariates, missed occasions and rate of loss on capture.
        truth: By parameter: a number; a list with a value for each time, state or design row; a
            from-to matrix; or an entry of `model_parameters` with its `beta` added, as in
            `{"formula": "~weight", "beta": [0.7, 0.5]}`, and the `sd` of any random terms,
            whose effects are drawn anew for each study. Left out, `c` equals `p` and
            `GammaPrime` equals `GammaDoublePrime`. Abundance follows from the design.
        seed: Makes the result repeatable.

    Returns:
        The frame that `process_data` takes. Its `attrs` hold the time intervals and, where the
        model has abundance, `true_N`: a list by group, state and period, as in `derived["N"]`
        (or `true_D`, or `true_Nbar`). They also hold any `counts` and `areas`.

    Example:
        >>> frame = simulate(study_design("CJS", 300, occasions=7), {"Phi": 0.8, "p": 0.5}, seed=1)
    """
    rng = np.random.default_rng(checked_seed(seed))
    found = find_truth(design, truth, rng)
    return as_frame(found.design.data, found.draw(1, rng))


def as_frame(data: ProcessedData, drawn: Replicates) -> pd.DataFrame:
    """The records of one replicate, with the groups and covariates that they have in `data`."""
    histories, study = drawn.histories, data.study
    if not len(histories):
        raise PymarkError("No animal was encountered. Simulate more, or with higher detection.")
    own = [name for name in data.source.columns if not is_freq(name)]
    decoded = Decoded(
        histories.live, histories.dead, study.states, study.recovery_strata, study.own_labels
    )._replace(extra=histories.extra)
    frame = with_histories(data.frame[own].iloc[drawn.record], decoded, data.model.history)
    if histories.lost.any():
        frame["freq"] = np.where(histories.lost, -1, 1)
    for name in ("time_intervals", "begin_time", "nocc"):
        if data.arguments[name] is not None:
            frame.attrs[name] = np.asarray(data.arguments[name]).tolist()
    counts = data.model.history.counts_of(histories, study)
    of_groups = {"counts": {key: x.tolist() for key, x in counts.items()}}
    if noted := by_group(data.arguments | of_groups, group_keys(data.groups.variables)):
        frame.attrs |= noted | {"groups": list(data.groups.variables)}
    if drawn.present is not None:
        visible = [k for k, state in enumerate(study.states) if state not in study.unobservable]
        sizes = drawn.present[0].swapaxes(1, 2)[:, visible].ravel().round(6)
        name = "N" if data.model.group_term is None else data.model.group_term.estimand
        frame.attrs[f"true_{name}"] = (sizes if (sizes % 1).any() else sizes.astype(int)).tolist()
    # Unequal intervals must outlast a merge, as those of a file do.
    uneven = set(frame.attrs.get("time_intervals", [1])) != {1}
    return as_read(frame, Reading(all_surveyed=True)) if uneven else frame
