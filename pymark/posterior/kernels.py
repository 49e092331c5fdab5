"""A run's two compiled functions: the density at a point, and transitions of NumPyro's NUTS."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from pymark.engine.runtime.devices import put
from pymark.engine.runtime.kernels import Request, compile_kernels
from pymark.models.declaration import Array
from pymark.posterior.density import Density, Point

MOST_TRANSITIONS = 50  # in one call
_, _tune = dual_averaging()


class Frame(NamedTuple):
    """Coordinates v in which the posterior is near a standard normal. u is `centre` + `scale` v,
    but for the few `joint` coordinates, which `root` mixes."""

    centre: Array  # (d,)
    scale: Array  # (d,) 0 for the joint ones
    joint: Array  # (j,) places
    root: Array  # (j, j)

    def to_u(self, v: Array) -> Array:
        """From (..., d), in NumPy."""
        u = self.centre + self.scale * v
        u[..., self.joint] += v[..., self.joint] @ self.root.T
        return u

    def gradient_to_v(self, gradient: np.ndarray) -> np.ndarray:
        turned = self.scale * gradient
        turned[self.joint] = gradient[self.joint] @ self.root
        return turned


class Chain(NamedTuple):
    """Where a chain stands."""

    v: Array
    potential: Array
    gradient: Array
    tuning: Any  # NumPyro's dual averaging: the log step, its mean, a slope, a count and an aim

    @classmethod
    def at(cls, potential: Array, gradient: np.ndarray, log_step: float) -> "Chain":
        """At the centre of its frame, with its tuning still to come."""
        step, aim = np.float64(log_step), np.float64(log_step + np.log(3))
        tuning = (step, step, np.float64(0), np.int64(0), aim)
        return cls(np.zeros_like(gradient), potential, gradient, tuning)

    @property
    def log_step(self) -> Array:
        """The one that its tuning has settled on."""
        return self.tuning[1]


class Orders(NamedTuple):
    key: Array  # (2,) of the chain
    first: Array  # the number of the first transition, from which its own key follows
    count: Array
    tune: Array
    target_accept: Array


class Transitions(NamedTuple):
    """Each has a leading axis of transitions."""

    v: Array
    gradient: Array
    diverging: Array
    at_edge: Array  # the trajectory ended where a value left its range
    energy: Array
    steps: Array


class _Structure(NamedTuple):
    tree: Any
    lasting_name: None = None  # a user's distribution is the same only within one process


def examine(structure: _Structure, leaves: list[Array], u: Array, shift: Array) -> Any:
    def potential(u: Array) -> tuple[Array, Point]:
        point = jax.tree.unflatten(structure.tree, leaves)(u, shift)
        return point.potential, point

    return jax.grad(potential, has_aux=True)(u)[::-1]


def advance(
    structure: _Structure, leaves: list[Array], frame: Frame, chain: Chain, orders: Orders
) -> tuple[Chain, Transitions]:
    density, at_edge = jax.tree.unflatten(structure.tree, leaves), jax.new_ref(jnp.array(False))
    key = jax.random.wrap_key_data(orders.key, impl="threefry2x32")

    def potential(v: Array) -> Array:
        u = frame.centre + frame.scale * v
        point = density(u.at[frame.joint].add(frame.root @ v[frame.joint]))
        # NUTS ends a trajectory there, as it should, but takes that for a divergence.
        at_edge[...] = point.out_of_range
        return point.potential

    def transition(number: Array, carried: tuple[Chain, Transitions]) -> tuple[Chain, Transitions]:
        chain, made = carried
        step = jnp.exp(jnp.where(orders.tune, chain.tuning[0], chain.log_step))
        nuts = NUTS(
            potential_fn=potential, step_size=step, adapt_step_size=False, adapt_mass_matrix=False
        )
        own_key = jax.random.fold_in(key, orders.first + number)
        state = nuts.sample(nuts.init(own_key, 0, ParamInfo(*chain[:3])), (), {})
        tuned = _tune(orders.target_accept - state.accept_prob, chain.tuning)
        tuning = jax.tree.map(lambda *x: jnp.where(orders.tune, *x), tuned, chain.tuning)
        ended = state.diverging & at_edge[...]
        row = Transitions(
            state.z, state.z_grad, state.diverging & ~ended, ended, state.energy, state.num_steps
        )
        made = jax.tree.map(lambda rows, x: rows.at[number].set(x), made, row)
        return Chain(state.z, state.potential_energy, state.z_grad, tuning), made

    row = Transitions(chain.v, chain.v, False, False, 0.0, 0)
    empty = jax.tree.map(
        lambda x: jnp.zeros((MOST_TRANSITIONS, *jnp.shape(x)), jnp.result_type(x)), row
    )
    return jax.lax.fori_loop(0, orders.count, transition, (chain, empty))


class Kernels:
    """Make and call them within `computing`."""

    def __init__(self, density: Density, joint: np.ndarray, device: Any) -> None:
        leaves, tree = jax.tree.flatten(density)
        self._leaves = put([np.asarray(each) for each in leaves], device)
        self._no_shift, u = np.zeros(len(density.scale)), density.start
        frame = Frame(u, u, joint, np.eye(len(joint)))
        moving = (
            frame,
            Chain.at(np.float64(0), u, 0),
            _orders(np.zeros(2, np.uint32), 0, 0, True, 0),
        )
        requests = [
            Request(advance, _Structure(tree), (self._leaves, *moving)),
            Request(examine, _Structure(tree), (self._leaves, u, self._no_shift)),
        ]
        self._advance, self._examine = compile_kernels(requests, device)

    def examine(self, u: np.ndarray, shift: np.ndarray | None = None) -> tuple[Point, np.ndarray]:
        """The point, and the gradient of its potential."""
        found = self._examine(self._leaves, u, self._no_shift if shift is None else shift)
        return jax.tree.map(np.asarray, found)

    def advance(self, frame: Frame, chain: Chain, *orders: Any) -> tuple[Chain, Transitions]:
        """Takes the fields of `Orders`."""
        chain, made = self._advance(self._leaves, frame, chain, given := _orders(*orders))
        return chain, Transitions(*(np.asarray(each)[: given.count] for each in made))


def _orders(key: np.ndarray, first: int, count: int, tune: bool, accept: float) -> Orders:
    return Orders(key, np.int64(first), np.int64(count), np.bool_(tune), np.float64(accept))
