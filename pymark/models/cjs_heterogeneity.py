"""CJS models in which animals differ: by finite mixtures, or by normal random effects."""

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import over_intervals
from pymark.models.chain import Chain, after_release
from pymark.models.cjs import CJS
from pymark.models.declaration import Reals, Terms
from pymark.models.heterogeneity import (
    Effect,
    at_nodes,
    lasting,
    recaught,
    with_classes,
    with_effects,
)


def random_likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    """The two effects are independent, so this is CJS with each rate taken given the past."""
    phi, weights = at_nodes(reals, "Phi", "sigmaphi", layout)
    survive = lasting(over_intervals(phi, layout), weights, encounters)
    detect = recaught(*at_nodes(reals, "p", "sigmap", layout), encounters)
    return Terms(after_release(Chain(survive[:, None], detect[:, None]), encounters))


TYPES = (
    with_classes(CJS, ("Phi", "p"), name="CJSMixture", sample_size=counts.captures),
    with_effects(
        CJS,
        (Effect("sigmaphi", ("Phi",)), Effect("sigmap", ("p",))),
        name="CJSRandom",
        likelihood=random_likelihood,
    ),
)
