"""CJS models in which animals differ: by finite mixtures, or by normal random effects."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models import counts, rates
from pymark.models.arithmetic import log, log_sum, over_intervals
from pymark.models.chain import Chain, after_release, choose
from pymark.models.cjs import CJS
from pymark.models.declaration import RATE, Array, Axis, Draw, Grid, Parameter, Plan, Reals, Terms

_BY_CLASS = (Axis.MIXTURE,)


def mixture_likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    def in_class(phi: Array, p: Array) -> Array:
        return CJS.likelihood({"Phi": phi, "p": p}, encounters, layout).log_prob

    by_class = jax.vmap(in_class, in_axes=1)(reals["Phi"], reals["p"])
    return Terms(log_sum(log(reals["pi"]) + by_class, axis=0))


def simulate_mixture(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    drawn = choose(reals["pi"][:-1], rng.random(len(plan.entry)))[None, None]
    own = {name: np.take_along_axis(reals[name], drawn, axis=1)[:, 0] for name in ("Phi", "p")}
    return CJS.simulate(own, plan, layout, rng)


def shifted(probability: Array, odds_ratio: Array) -> Array:
    """The probability with its odds multiplied; 0 and 1 stay as they are."""
    return probability * odds_ratio / (probability * odds_ratio + (1 - probability))


def at_nodes(rate: Array, sigma: Array, nodes: np.ndarray) -> Array:
    """(T, nodes, n) the (T, n) rates of an animal at each value of its effect."""
    return shifted(rate[:, None], jnp.exp(jnp.clip(sigma * nodes[:, None], -100, 100)))


def given_the_past(chances: Array, prior: np.ndarray, happened: Array, tried: Array) -> Array:
    """(T, n) the chance of each trial, averaged over the effect as the earlier trials weigh it.

    Args:
        chances: (T, nodes, n) at each value of the effect.
        prior: (nodes,) the weight of each value.
        happened, tried: (T, n) each trial's outcome, and whether it was made.
    """

    def step(weights: Array, trial: tuple[Array, ...]) -> tuple[Array, Array]:
        chance, happened, tried = trial
        updated = weights * jnp.where(tried, jnp.where(happened, chance, 1 - chance), 1.0)
        total = updated.sum(0)
        # As a shift from the middle node, a chance of exactly 0 or 1 stays exact.
        middle = chance[len(chance) // 2]
        mean = middle + (weights * (chance - middle)).sum(0)
        return updated * (1 / jnp.where(total > 0, total, 1.0)), mean

    start = jnp.broadcast_to((prior / prior.sum())[:, None], chances.shape[1:])
    return jax.lax.scan(jax.checkpoint(step), start, (chances, happened, tried))[1]


def random_likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    """The two effects are independent, so this is CJS with each rate taken given the past."""
    released = np.arange(layout.n_periods - 1)[:, None] >= encounters.first
    nodes, weights = np.polynomial.hermite_e.hermegauss(layout.nodes)
    phi = over_intervals(at_nodes(reals["Phi"], reals["sigmaphi"], nodes), layout)
    survive = given_the_past(phi, weights, released, released)
    p = at_nodes(reals["p"], reals["sigmap"], nodes)
    sought = released & encounters.surveyed[1:, 0]
    detect = given_the_past(p, weights, encounters.caught[1:, 0], sought)
    return Terms(after_release(Chain(survive[:, None], detect[:, None]), encounters))


def simulate_random(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    own = {
        name: shifted(reals[name], np.exp(reals[sigma] * rng.standard_normal(len(plan.entry))))
        for name, sigma in (("Phi", "sigmaphi"), ("p", "sigmap"))
    }
    return CJS.simulate(own, plan, layout, rng)


def _sigma(name: str) -> Parameter:
    return Parameter(name, Grid("once"), "log", scale=RATE, interval="lognormal")


TYPES = (
    replace(
        CJS,
        name="CJSMixture",
        etype=None,
        parameters=(
            Parameter("pi", Grid("once", axes=_BY_CLASS), "mlogit", sums_over=0),
            rates.survival("Phi", _BY_CLASS, "~mixture"),
            rates.recapture(_BY_CLASS, "~mixture"),
        ),
        likelihood=mixture_likelihood,
        simulate=simulate_mixture,
        sample_size=counts.captures,
        starts=8,
    ),
    replace(
        CJS,
        name="CJSRandom",
        etype=None,
        parameters=(_sigma("sigmaphi"), rates.survival("Phi"), _sigma("sigmap"), rates.recapture()),
        likelihood=random_likelihood,
        simulate=simulate_random,
        has_effects=True,
    ),
)
