"""More types with recruitment: Link and Barker's, and Pradel's within a robust design."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.study import Layout
from pymark.models import capture, counts
from pymark.models.arithmetic import IMPOSSIBLE, complement, over_intervals
from pymark.models.capture import Capture
from pymark.models.chain import Chain, choose, draw_after_release
from pymark.models.declaration import Array, Draw, ModelType, Plan, Reals, Terms
from pymark.models.entry import (
    DETECTION,
    SURVIVAL,
    Entry,
    all_counted,
    draw_arrivals,
    draw_entrants,
    first_sightings,
    growing,
    seen_at_all,
)
from pymark.models.heterogeneity import Effect, with_classes, with_effects
from pymark.models.pradel import (
    BY_GROWTH,
    BY_RECRUITMENT,
    BY_SENIORITY,
    RECRUITS,
    Growth,
    growth_rates,
)
from pymark.models.robust import with_sessions
from pymark.models.unseen import Unseen


def _interval_growth(reals: Reals, layout: Layout) -> Array:
    """Link and Barker raise each part of λ to the interval, where Pradel raises their sum."""
    return over_intervals(reals["Phi"], layout) + over_intervals(reals["f"], layout)


def _entry(reals: Reals, layout: Layout) -> Entry:
    survive = over_intervals(reals["Phi"], layout)
    return growing(survive, _interval_growth(reals, layout), reals["p"])


def link_barker(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    return seen_at_all(_entry(reals, layout), encounters, until_loss=False)


def simulate_population(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    return draw_entrants(_entry(reals, layout), plan, rng)


def among_the_seen(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    """As if the animals seen were all there are: classes and effects are spread over them."""
    log_prob = link_barker(reals, encounters, layout).log_prob
    return Terms(log_prob, jnp.full((1, len(log_prob)), IMPOSSIBLE))


def simulate_the_seen(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    entry = _entry(reals, layout)
    newly_seen = first_sightings(entry, plan.surveyed)
    seen = newly_seen.sum(0)
    first = choose(newly_seen[:-1], seen * rng.random(len(seen)))
    chain = Chain(entry.survive[:, None], entry.detect[1:, None])
    return Draw(draw_after_release(chain, plan._replace(entry=first), rng).live * (seen > 0))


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


LINK_BARKER = ModelType(
    name="LinkBarker",
    history=LiveCaptures(),
    parameters=(SURVIVAL, DETECTION, RECRUITS),
    likelihood=link_barker,
    simulate=simulate_population,
    sample_size=counts.captures_less_losses,
    saturated=counts.saturated,
    derived=growth_rates(_interval_growth),
    mark_derived=("lambda", "log lambda"),
    group_term=Unseen(all_counted, in_likelihood=False),
)
_OF_THE_SEEN = replace(LINK_BARKER, likelihood=among_the_seen, simulate=simulate_the_seen)
_EFFECTS = (Effect("sigmaphi", ("Phi",)), Effect("sigmap", ("p",)), Effect("sigmaf", ("f",)))
_CLOSED_PARTS = {
    "Closed": capture.FULL,
    "Het": capture.HET,
    "FullHet": capture.FULL_HET,
    "HugHet": capture.HUGGINS_HET,
    "HugFullHet": capture.HUGGINS_FULL_HET,
    "Huggins": capture.HUGGINS,
}
TYPES = (
    LINK_BARKER,
    with_classes(_OF_THE_SEEN, ("p",), name="LinkBarkMix"),
    with_effects(_OF_THE_SEEN, _EFFECTS, name="LinkBarkRan"),
    *(
        robust_pradel(f"RDPd{letter}{suffix}", growth, part)
        for letter, growth in (("G", BY_SENIORITY), ("L", BY_GROWTH), ("f", BY_RECRUITMENT))
        for suffix, part in _CLOSED_PARTS.items()
    ),
)
