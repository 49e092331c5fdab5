"""The open part of a model: animals survive, move between states, and are seen or recovered."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.models.arithmetic import log, materialised, one_hot, padded, rescaling, scan
from pymark.models.declaration import Array, Draw, Plan


class Chain(NamedTuple):
    """The rates of each of T intervals. An animal survives in its old state, then moves."""

    survive: Array  # (T, S, n)
    detect: Array  # (Q - 1, S, n) at the end of the interval
    move: Array = None  # (Q - 1, S, S, n); None: animals stay
    recover: Array = None  # (Q, S, R, n) dying in the interval and being reported from a stratum


def forward(start: Array, onward: Array, leave: Array, active: Array) -> Array:
    """The log probability of each record, by a scaled forward recursion over hidden states.

    Args:
        start: (S, n) the weight of each living state before the first active step.
        onward: (T, S, S, n) the chance of going from one state to another and being observed
            there as the record says.
        leave: (T, S, n) the chance of dying in a way that agrees with the record.
        active: (T, n) the steps that the record covers.
    """

    def step(carry: tuple[Array, ...], rates: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        alive, gone, doublings = carry
        onward, leave, active = rates
        gone = jnp.where(active, gone + (alive * leave).sum(0), gone)
        alive = jnp.where(active, (alive[:, None] * onward).sum(0), alive)
        scale, power = rescaling(gone + alive.sum(0))
        return (alive * scale, gone * scale, doublings + power), None

    nothing = jnp.zeros_like(start[0])
    (alive, gone, doublings), _ = scan(
        step, (start, nothing, nothing.astype(int)), (onward, leave, active)
    )
    return log(gone + alive.sum(0)) - doublings * np.log(2)


def backward(onward: Array, leave: Array) -> Array:
    """(T, S, n) the chance of all that follows each step, for an animal alive before it."""

    def step(later: Array, rates: tuple[Array, Array]) -> tuple[Array, Array]:
        onward, leave = rates
        chance = leave + (onward * later).sum(1)
        return chance, chance

    return scan(step, jnp.ones(leave.shape[1:]), (onward, leave), reverse=True)[1]


def after_release(chain: Chain, encounters: Encounters, evidence: Array = None) -> Array:
    """ln Pr(history | period and state of the first capture).

    Args:
        evidence: (Q, S, n) for records that leave the state in doubt: the weight of each state
            in the first period, and in later ones the chance of what was observed, given each
            state. It replaces the chain's `detect`.
    """
    n_steps, n_states, _ = chain.survive.shape
    step = np.arange(n_steps)[:, None]
    seen_in = one_hot(encounters.state, n_states)
    released = at_release(encounters)
    if evidence is None:
        start = (seen_in & released).any(0).astype(float)
        observed = observation(chain.detect, encounters, slice(1, None))
    else:
        start, observed = (evidence * released).sum(0), evidence[1:]

    move = np.eye(n_states)[:, :, None] if chain.move is None else chain.move
    arrive = move * observed[:, None]
    if n_steps > len(arrive):  # the last interval is followed by recoveries, but by no survey
        arrive = jnp.concatenate([arrive, jnp.full((1, *arrive.shape[1:]), 1 / n_states)])
    onward = chain.survive[:, :, None] * arrive

    # Until the last sighting death is ruled out, which also keeps a long gap from underflowing.
    may_die = step >= encounters.last
    active = (step >= encounters.first) & ~(encounters.lost & may_die)
    leave = may_die[:, None] * (1 - chain.survive)
    if chain.recover is not None:
        recover = chain.recover * encounters.watched[:, None, None]
        recovered_now = encounters.dead > 0
        found = (recover * one_hot(encounters.dead, recover.shape[2])[:, None]).sum(2)
        unreported = ~recovered_now.any(0) * (leave - may_die[:, None] * recover.sum(2))
        onward, leave = onward * ~recovered_now[:, None, None], found + unreported
    if n_states > 1 or n_steps == 0 or evidence is not None:
        return forward(start, onward, leave, active)

    # With one state, nothing is hidden until the last sighting.
    known, hidden = materialised((active & ~may_die, active & may_die))
    onward, leave = materialised((onward[:, 0, 0], leave[:, 0]))
    steps = jnp.where(hidden, onward, 1.0), hidden * leave
    tail, _ = scan(
        lambda later, x: (x[1] + x[0] * later, None), jnp.ones(len(start[0])), steps, reverse=True
    )
    return log(jnp.where(known, onward, 1.0)).sum(0) + log(tail)


def at_release(encounters: Encounters) -> Array:
    """(Q, 1, n): whether each period is the record's first."""
    return (np.arange(len(encounters.state))[:, None] == encounters.first)[:, None]


def observation(detect: Array, encounters: Encounters, periods: slice) -> Array:
    """(periods, S, n): the chance of each period's observation, given each state."""
    state = encounters.state[periods]
    detect = detect * encounters.surveyed[periods].any(1, keepdims=True)
    return jnp.where(state[:, None] > 0, detect * one_hot(state, detect.shape[1]), 1 - detect)


def walk(chain: Chain, plan: Plan, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw (Q, n) codes of the true state (0 before entry and after death) and of recovery."""
    n_periods, _, n = plan.surveyed.shape
    states, dead = np.zeros((2, n_periods, n), dtype=np.int8)
    state = np.zeros(n, dtype=np.int8)
    for period in range(n_periods):
        state = states[period] = np.where(plan.entry == period, plan.state + 1, state)
        if period == len(chain.survive):
            break
        fate = rng.random(n)
        survives = fate < in_state(chain.survive[period], state)
        if chain.recover is not None:
            reported = in_state(chain.recover[period], state)
            stratum = choose(reported, 1 - fate)
            dead[period] = np.where((state > 0) & (stratum < len(reported)), stratum + 1, 0)
            survives &= dead[period] == 0
        if chain.move is not None and period < len(chain.move):
            moves = in_state(chain.move[period], state)
            state = np.where(state > 0, choose(moves[:-1], rng.random(n)) + 1, 0)
        state = (state * survives).astype(np.int8)
    return states, dead


def draw_after_release(chain: Chain, plan: Plan, rng: np.random.Generator) -> Draw:
    """Release each animal at its entry, and draw its later encounters."""
    states, dead = walk(chain, plan, rng)
    chance = in_states(padded(chain.detect, before=1), states)
    seen = (rng.random(states.shape) < chance) & plan.surveyed[:, 0]
    seen |= np.arange(len(states))[:, None] == plan.entry
    return Draw((states * seen)[:, None], dead)


def in_state(rates: np.ndarray, code: np.ndarray) -> np.ndarray:
    """(..., n): each animal's entry of (S, ..., n) rates. Code 0 reads the first state's."""
    if len(rates) == 1:
        return rates[0]
    index = np.maximum(code - 1, 0).reshape((1,) * (rates.ndim - 1) + (-1,))
    return np.take_along_axis(rates, index, axis=0)[0]


def in_states(rates: np.ndarray, states: np.ndarray) -> np.ndarray:
    """(Q, ..., n): each animal's entry of (Q, S, ..., n) rates, given its (Q, n) states."""
    return np.stack([in_state(*pair) for pair in zip(rates, states, strict=True)])


def choose(chances: Array, uniform: Array) -> np.ndarray:
    """The category that each uniform falls in; len(chances) where it falls beyond them all."""
    return (uniform >= np.cumsum(chances, axis=0)).sum(axis=0)
