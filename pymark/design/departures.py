"""The words for a fit that other `conventions` would change."""

import numpy as np

from pymark.data.conventions import CONVENTIONS, DEFAULT, FIRST_RELEASE
from pymark.design.design import Design
from pymark.errors import listing


def departures(design: Design, pinned: bool) -> list[str]:
    """At most one message for each choice. `pinned`: the optimum is held back by a range."""
    data, messages = design.data, []
    conventions, switches = data.study.layout.conventions, data.model.switches
    if conventions == CONVENTIONS[FIRST_RELEASE]:
        if names := _scaled(design, switches.get("fidelity_per_time", ())):
            messages.append(
                f"This fit keeps the likelihood of {FIRST_RELEASE}, which took {names} per "
                "interval, whatever its length. MARK takes it per unit of time, and so does pymark "
                f"now: to correct it, process the data with conventions={DEFAULT!r} and fit again."
            )
    elif conventions != CONVENTIONS[DEFAULT]:
        return []
    ours, theirs = [], "'MARK'"
    if names := _scaled(design, switches.get("emigration_per_time", ())):
        ours.append(f"takes {names} per unit of time, where MARK 9 and 10 took them per interval")
        theirs = "'MARK 10'"
    if "growth_in_range" in switches and pinned:
        ours.append("holds growth at survival, where MARK lets it fall below")
    if "losses_end_denominator" in switches and _has_early_losses(design):
        ours.append(
            "conditions an animal lost on capture on the whole study, where MARK stops at its loss"
        )
    if names := listing(design.crowded_sets):
        ours.append(
            f"lets the mlogit cells of {names} share what its other cells leave, where MARK's "
            "take no heed of them"
        )
    if "density_error_by_share" in switches:
        ours.append("weighs each animal by ptilde in the error of density, where MARK's is larger")
    if ours:
        messages.append(
            f"pymark {', and '.join(ours)}. To reproduce MARK's result, give conventions={theirs}."
        )
    return messages


def _scaled(design: Design, names: tuple[str, ...]) -> str:
    """Those of the parameters whose values would differ if raised to their intervals."""
    intervals, found = np.array(design.data.study.layout.intervals), []
    for name in names:
        block = design.blocks[name]
        period = np.arange(design.pims[name].shape[2]) + block.parameter.grid.skip_first
        roles = design.role[design.pims[name][:, :, intervals[period] != 1]]
        found += [name] * bool(((roles != 0) & (roles != 1)).any())
    return " and ".join(found)


def _has_early_losses(design: Design) -> bool:
    encounters = design.data.encounters
    early = encounters.lost & (encounters.last < len(encounters.state) - 1)
    in_session = (encounters.surveyed & ~encounters.followed).any()  # MARK's p* stops there too
    return bool(early.any() or (design.data.model.estimates_unseen and in_session))
