"""Model types that follow marked animals from their release, and are stated by a chain alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models import tallies
from pymark.models.chain import Chain, after_release, draw_after_release
from pymark.models.declaration import (
    Draw,
    ModelType,
    Parameter,
    Plan,
    Reals,
    Tallied,
    Terms,
    any_reals,
)


def release_model(
    chain: Callable[[Reals, Layout], Chain], parameters: tuple[Parameter, ...], **declaration: Any
) -> ModelType:
    """The model type whose likelihood and simulator both come from `chain`."""

    def of_records(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        return Terms(after_release(chain(reals, layout), encounters))

    def of_tallies(reals: Reals, counts: tallies.Tallies, layout: Layout) -> Terms:
        return Terms(tallies.log_likelihood(chain(reals, layout), counts))

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        return draw_after_release(chain(reals, layout), plan, rng)

    def shapes(layout: Layout) -> Chain:
        return chain(any_reals(parameters, layout), layout)

    likelihood = Tallied(
        of_records,
        of_tallies,
        count=lambda members, layout: tallies.count(shapes(layout), members, layout),
        effort=tallies.effort,
        cost=lambda encounters, layout: tallies.cost(shapes(layout), encounters, layout),
    )
    return ModelType(parameters=parameters, likelihood=likelihood, simulate=simulate, **declaration)
