"""Pradel's models in a robust design: p* of each closed session takes the place of p."""

import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.study import Layout
from pymark.models import capture, counts
from pymark.models.arithmetic import complement
from pymark.models.capture import Capture
from pymark.models.declaration import Draw, ModelType, Plan, Reals, Terms
from pymark.models.entry import SURVIVAL, draw_arrivals
from pymark.models.pradel import BY_GROWTH, BY_RECRUITMENT, BY_SENIORITY, Growth
from pymark.models.robust import with_sessions


def robust_pradel(name: str, growth: Growth, part: Capture) -> ModelType:
    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        within = part.terms(reals, encounters, layout)
        log_missed = within.log_missed
        if part.full and layout.conventions.losses_end_denominator:  # even within its session
            until_loss = encounters._replace(surveyed=encounters.followed)
            log_missed = part.log_missed(reals, until_loss, layout)
        between = growth.terms(reals, complement(log_missed[:, 0]), encounters, layout)
        return between._replace(
            log_prob=between.log_prob + within.log_prob,
            log_missed=within.log_missed,
            unseen=within.unseen,
        )

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        present = draw_arrivals(growth.to_simulate(reals, None, layout), plan, rng)[:, None]
        return Draw(part.draw(reals, present, plan.surveyed, layout, rng), present=present)

    return with_sessions(
        part,
        (SURVIVAL, growth.third),
        name=name,
        history=LiveCaptures(periods="robust"),
        likelihood=likelihood,
        simulate=simulate,
        saturated=counts.saturated,
        derived=(*part.derived()[:2], *growth.derived()),
        mark_derived=("N", "lambda", "log lambda"),
        switches=growth.switches,
        recruits=True,
    )


_CLOSED_PARTS = {
    "Closed": capture.FULL,
    "Het": capture.HET,
    "FullHet": capture.FULL_HET,
    "HugHet": capture.HUGGINS_HET,
    "HugFullHet": capture.HUGGINS_FULL_HET,
    "Huggins": capture.HUGGINS,
}
TYPES = tuple(
    robust_pradel(f"RDPd{letter}{suffix}", growth, part)
    for letter, growth in (("G", BY_SENIORITY), ("L", BY_GROWTH), ("f", BY_RECRUITMENT))
    for suffix, part in _CLOSED_PARTS.items()
)
