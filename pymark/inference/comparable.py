"""Whether the likelihoods of some fits can be compared."""

import hashlib
from collections.abc import Hashable, Mapping

import numpy as np

from pymark.data.histories import first_rows
from pymark.data.observations.nest_visits import NestVisits
from pymark.errors import PymarkError
from pymark.models.declaration import ModelType
from pymark.processing import ProcessedData
from pymark.results.fit import Fit
from pymark.results.model_results import fitted_of


def require_comparable(fits: Mapping[str, Fit]) -> None:
    """Refuse fits, given by name, that are not likelihoods of the same observations."""
    if not fits:
        return
    (first_name, first), *others = fits.items()
    checked, content = {id(first.data)}, None
    for name, fit in others:
        pair = f"{first_name} and {name}"
        if id(fit.data) not in checked:
            checked.add(id(fit.data))
            _require_same_kind(first.data.model, fit.data.model, pair)
            _require_same_conditioning(first.data, fit.data, pair)
            content = content or _content(first.data)
            _require_same_content(content, _content(fit.data), pair)
        if fit.chat != first.chat:
            raise PymarkError(
                f"{pair} have different chat ({first.chat:g} and {fit.chat:g}). Give all models "
                "the same one with adjust_chat."
            )
    if first.data.model.estimates_unseen:
        _require_same_unseen(fits)


def _kind(model: ModelType) -> Hashable:
    """What a likelihood is the probability of, and what it takes as given."""
    given = model.counted, model.backwards, model.recruits, model.counts_states_twice
    return model.history, model.estimates_unseen, *given, model.constant


def _require_same_kind(one: ModelType, other: ModelType, pair: str) -> None:
    if _kind(one) == _kind(other):
        return
    if one.history != other.history:
        reason = "they read histories differently"
    elif one.estimates_unseen != other.estimates_unseen:
        full = one if one.estimates_unseen else other
        reason = f"only that of {full.name} includes the animals never caught"
    elif one.counts_states_twice != other.counts_states_twice:
        reason = "only the one with Omega also explains which states were seen"
    else:
        reason = "they take different parts of each history as given"
    raise PymarkError(
        f"{pair} are {one.name} and {other.name} models, whose likelihoods cannot be compared: "
        f"{reason}. Keep a set for each type."
    )


def _require_same_conditioning(one: ProcessedData, other: ProcessedData, pair: str) -> None:
    rules = {
        data.study.layout.conventions.losses_end_denominator
        and "losses_end_denominator" in data.model.switches
        for data in (one, other)
    }
    if len(rules) > 1 and one.histories.lost.any():
        raise PymarkError(
            f"{pair} treat losses on capture differently, so their likelihoods cannot be "
            "compared. Fit every model with the same conventions, or with 'pymark' if types differ."
        )


def _require_same_content(one: tuple[bytes, ...], other: tuple[bytes, ...], pair: str) -> None:
    if one[0] != other[0]:
        raise PymarkError(
            f"{pair} were fitted to different data (histories, counts or primary periods), "
            "so their likelihoods cannot be compared. Fit every model to the same records."
        )
    if one != other:
        raise PymarkError(
            f"{pair} were fitted with different groups. A likelihood with abundance has a term "
            "for each group's size, so they cannot be compared. Use the same groups for all, and "
            "leave the group out of the formulas where it should have no effect."
        )


def _content(data: ProcessedData) -> tuple[bytes, ...]:
    """Digests of all the histories, then of each group's where the likelihood depends on that."""
    histories, study = data.histories, data.study
    rows = first_rows(data.kinds)
    live = _labelled(histories.live[rows], study.codes)
    dead = _labelled(histories.dead[rows], study.recovery_strata)
    frame = repr(study.sessions)
    if isinstance(data.model.history, NestVisits):  # days after the last check say nothing
        days, frame = np.flatnonzero((live | dead).any(axis=0)).max(initial=0) + 1, ""
        live, dead = live[:, :days], dead[:, :days]
    records = np.column_stack([live, dead, histories.lost[rows]])
    if histories.extra is not None:
        records = np.column_stack([records, histories.extra[rows]])
    freq, group = np.bincount(data.kinds, histories.freq), histories.group[rows]

    def digest(chosen: np.ndarray | slice) -> bytes:
        distinct, place = np.unique(records[chosen], axis=0, return_inverse=True)
        totals = np.bincount(place.ravel(), freq[chosen]).round(6)
        return hashlib.sha256(frame.encode() + distinct.tobytes() + totals.tobytes()).digest()

    groups = range(data.n_groups) if data.model.estimates_unseen else ()
    return digest(slice(None)), *sorted(digest(group == each) for each in groups)


def _labelled(codes: np.ndarray, labels: tuple[str, ...]) -> np.ndarray:
    """The codes as their characters, which do not depend on the order of the states."""
    characters = [ord(label[0]) for label in labels]
    unlabelled = -np.arange(len(labels) + 1, codes.max(initial=0) + 1)  # such as counts
    return np.array([0, *characters, *(unlabelled - 1), -1], dtype=np.int32)[codes]


def _require_same_unseen(fits: Mapping[str, Fit]) -> None:
    assumed: dict[str, tuple[str, Hashable]] = {}
    for name, fit in fits.items():
        covariates = fitted_of(fit).design.covariates
        if len(covariates.names) == 1:
            continue
        unseen = covariates.unseen
        settings: dict[str, Hashable] = {"": unseen is None}
        if unseen is not None:
            settings |= zip(covariates.names, map(frozenset, unseen.T.round(9)), strict=True)
        for covariate, value in settings.items():
            earlier, known = assumed.setdefault(covariate, (name, value))
            if known != value:
                raise PymarkError(
                    f"{earlier} and {name} differ in unseen_covariates, which changes the "
                    "likelihood. Fit all models with the same ones, or all without."
                )
