"""What the quadrature over an animal's own effects says of them, and of its own accuracy."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.blocks import pack
from pymark.engine.likelihood.objective import Batch, Likelihood
from pymark.engine.likelihood.pages import Pages
from pymark.engine.likelihood.records import gather_records
from pymark.engine.likelihood.statistics import Page, Signature, coefficients, unit_terms
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.engine.runtime.kernels import compile_kernels
from pymark.models.declaration import Array

_ONE = np.arange(1)


def quadrature_error(likelihood: Likelihood, theta: np.ndarray, device: Any) -> float:
    """In -2 ln L. The error of too coarse a rule changes sign when its nodes move half a step."""
    blocks = likelihood.blocks
    if not blocks.signature.integrated:
        return 0.0
    nodes, log_weights = np.split(blocks.page.covariates, [-1])
    shift = np.abs(nodes[nodes > 1e-9]).min() / 2
    log_weights = log_weights - shift * nodes.sum(axis=0)
    moved = np.vstack([nodes + shift, log_weights - np.logaddexp.reduce(log_weights[0, :, 0])])
    values = []
    for each in (blocks, replace(blocks, page=blocks.page._replace(covariates=moved))):
        batch = Batch([each], [1], likelihood.records, len(theta), device)
        batch.stiffness[:] = 0
        values.append(batch.compile(second_order=False).sums(theta[None], _ONE).value[0])
    return float(abs(values[1] - values[0]))


def node_moments(signature: Signature, theta: Array, _: Array, page: Page) -> tuple[Array, Array]:
    """The (effects, P) means and variances of the nodes, given each block's history."""
    terms, log_selected = unit_terms(signature, coefficients(theta, page), page)
    nodes, log_weights = page.covariates[:-1], page.covariates[-1]
    weights = jax.nn.softmax(
        log_weights + (log_selected + terms.log_prob).reshape(nodes[0].shape), 0
    )
    mean = (weights * nodes).sum(1)
    return mean, jnp.sum(weights * (nodes - mean[:, None]) ** 2, 1)


def animal_moments(design: Design, theta: np.ndarray, device: str | None) -> np.ndarray:
    """(2, terms per animal, records): the mean and the variance of each effect over its spread."""
    with computing():
        records, place = gather_records(design), device_or_default(device)
        blocks = pack(design, records, None)
        pages = Pages([blocks], [1], 1, place)
        (kernel,) = compile_kernels([pages.request(node_moments)], place)
        rates = np.zeros((1, design.data.n_groups, len(records.weights)))
        found = np.zeros((2, len(blocks.page.covariates) - 1, len(blocks)))
        for sheet, live in pages.sheets(_ONE):
            moments = kernel(*pages.arguments(sheet, np.append(theta, 1)[None], rates), sheet.page)
            found[..., sheet.block[live]] = np.array(moments)[..., live]
    return found[..., blocks.of_record[: len(design.data.histories)]]
