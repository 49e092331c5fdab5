"""The Cormack-Jolly-Seber model of live recaptures."""

from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import counts, rates
from pymark.models.arithmetic import over_intervals
from pymark.models.chain import Chain
from pymark.models.declaration import Reals
from pymark.models.release import release_model


def cjs_chain(reals: Reals, layout: Layout) -> Chain:
    return Chain(survive=over_intervals(reals["Phi"], layout)[:, None], detect=reals["p"][:, None])


def releases(sample: Sample) -> float:
    """Captures before the last occasion, less the animals lost on them."""
    encounters = sample.encounters
    lost_early = encounters.lost & (encounters.last < len(encounters.state) - 1)
    return sample.total(encounters.caught[:-1]) - sample.total(lost_early)


CJS = release_model(
    cjs_chain,
    name="CJS",
    etype="Live",
    history=LiveCaptures(),
    parameters=(rates.survival("Phi"), rates.recapture()),
    sample_size=releases,
    saturated=counts.saturated_by_release,
)
TYPES = (CJS,)
