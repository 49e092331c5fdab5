"""Each animal's own effects, which the sampler integrates out, drawn afterwards."""

import jax
import jax.numpy as jnp
import numpy as np

from pymark.archive.draws import Draws
from pymark.design.design import Design
from pymark.engine.likelihood.blocks import pack
from pymark.engine.likelihood.records import gather_records
from pymark.engine.likelihood.statistics import Page, Signature, coefficients, unit_terms
from pymark.engine.runtime.devices import computing, find_devices, put
from pymark.engine.runtime.kernels import Request, compile_kernels
from pymark.models.declaration import Array
from pymark.posterior.drawn import Drawn


def draw_nodes(signature: Signature, theta: Array, uniform: Array, page: Page) -> Array:
    """(effects, P) a node of the quadrature for each block, by its chance given the history."""
    terms, log_selected = unit_terms(signature, coefficients(theta, page), page)
    nodes, log_prior = page.covariates[:-1], page.covariates[-1]
    chances = jax.nn.softmax(
        log_prior + (log_selected + terms.log_prob).reshape(log_prior.shape), 0
    )
    chosen = (jnp.cumsum(chances, axis=0)[:-1] < uniform).sum(axis=0)
    return nodes[:, chosen, np.arange(len(uniform))]


def animal_effects(design: Design, draws: Draws) -> dict[str, Drawn]:
    """By term of the animal, the effect of each record. Records that are alike share draws."""
    places = [k for k, term in enumerate(design.random) if term.per_animal]
    if not places:
        return {}
    theta, rng = draws.theta.reshape(draws.neg2lnl.size, -1), np.random.default_rng([draws.seed, 1])
    with computing():
        blocks, device = pack(design, gather_records(design), None), find_devices(None)[0]
        page = put(blocks.page, device)

        def arguments(own: np.ndarray) -> tuple[Array, ...]:
            return np.append(own, 1)[blocks.columns], rng.random(len(blocks)), page

        request = Request(draw_nodes, blocks.signature, arguments(theta[0]))
        (kernel,) = compile_kernels([request], device)
        nodes = np.array([kernel(*arguments(each)) for each in theta])
    effects = (
        nodes.reshape(*draws.neg2lnl.shape, *nodes.shape[1:]) * draws.spreads[..., places, None]
    )
    rows = blocks.of_record[: len(design.data.histories)]
    return {
        design.random[place].name: Drawn.of(effects[:, :, k]).take(rows)
        for k, place in enumerate(places)
    }
