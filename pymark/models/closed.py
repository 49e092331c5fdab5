"""Closed populations: one period of repeated captures."""

from dataclasses import replace

import numpy as np

from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import capture, counts
from pymark.models.capture import Capture
from pymark.models.declaration import Draw, ModelType, Plan, Reals, Tallied


def occasions_followed(sample: Sample) -> float:
    """Animals × occasions, less dots and the occasions after a loss."""
    return sample.total(sample.encounters.followed)


def occasions_at_large(sample: Sample) -> float:
    """The same, but dots count."""
    lost_earlier = np.cumsum(sample.lost_on, axis=1) > sample.lost_on
    return sample.total(~lost_earlier)


def saturated_with_abundance(sample: Sample) -> float:
    seen = sample.by_group(capture.counted(sample.encounters, sample.study.layout))
    return counts.saturated(sample) - 2 * counts.log_factorials(seen)


def closed(name: str, part: Capture) -> ModelType:
    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        present = np.ones((1, 1, len(plan.entry)), dtype=bool)
        return Draw(part.draw(reals, present, plan.surveyed, layout, rng), present=present)

    tallied = Tallied(
        part.terms,
        part.tallied_terms,
        capture.count_catches,
        effort=lambda encounters: [encounters.surveyed],
        cost=lambda _, layout: sum(layout.sessions),
    )
    return ModelType(
        name=name,
        history=LiveCaptures(periods="closed"),
        parameters=part.parameters(),
        likelihood=tallied if part.has_tallies else part.terms,
        simulate=simulate,
        sample_size=occasions_at_large if part.full else occasions_followed,
        saturated=saturated_with_abundance,
        derived=part.derived()[:2],
        group_term=part.unseen,
        has_effects=part.normal,
        starts=8 if part.mixture else 1,
        mark_derived=("N",),
    )


def _sigma_last(model: ModelType) -> ModelType:
    return replace(model, parameters=(*model.parameters[1:], model.parameters[0]))


TYPES = (
    closed("Closed", capture.FULL),
    closed("Huggins", capture.HUGGINS),
    closed("HetClosed", capture.HET),
    closed("FullHet", capture.FULL_HET),
    closed("HugHet", capture.HUGGINS_HET),
    closed("HugFullHet", capture.HUGGINS_FULL_HET),
    _sigma_last(closed("HugginsRE", capture.HUGGINS_NORMAL)),
)
