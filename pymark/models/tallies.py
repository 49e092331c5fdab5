"""A chain's likelihood from counts, for animals that share their reals: the m-array.

A sighting shows the state, so a history falls into independent stretches, each from one sighting
to the next encounter. Here n counts tallies, T intervals and O the states that can be seen.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models.arithmetic import log, log1m, materialised, padded, rescaling, scan
from pymark.models.chain import Chain, backward
from pymark.models.declaration import Array, Members

_SHORT = 8  # stretches of up to this many intervals share a kernel


class Steps(NamedTuple):
    """With one state, all that matters is what each interval is known to have held."""

    seen: Array  # (T, n) survived, and was seen at its end
    missed: Array  # (T, n) survived, and was not


class Stretches(NamedTuple):
    """Of those that end with interval t, after w more in which the animal was not seen."""

    seen: Array  # (W, T, O, O, n) from one state to another


class Tallies(NamedTuple):
    between: Steps | Stretches
    recovered: Array  # (T, R, n) with `Steps`; (W, T, O, R, n) with `Stretches`
    never_again: Array  # (T, O, n) released at the start of the interval
    surveyed: Array  # (Q, J, n)
    watched: Array  # (Q, n)


def effort(encounters: Encounters) -> list[np.ndarray]:
    return [encounters.surveyed, encounters.watched]


def _span(chain: Chain, encounters: Encounters) -> int:
    """W: enough intervals for the longest stretch."""
    n_steps = len(chain.survive)
    if n_steps <= _SHORT:
        return max(n_steps, 1)
    record, period = np.nonzero((encounters.state > 0).T)
    gaps = np.diff(period)[np.diff(record) == 0]
    to_death = (encounters.dead > 0).argmax(axis=0) + 1 - encounters.last
    longest = int(max(gaps.max(initial=1), to_death.max(), _SHORT))
    return min(1 << (longest - 1).bit_length(), n_steps)


def cost(chain: Chain, encounters: Encounters, layout: Layout) -> float:
    """The work for one tally, in cells of a record's likelihood."""
    n_steps, n_states, _ = chain.survive.shape
    if n_states == 1:
        return 2 * n_steps
    return _span(chain, encounters) * n_steps * layout.n_states * n_states * (2 + n_states) / 12


def count(chain: Chain, members: Members, layout: Layout) -> Tallies:
    """Add up the histories of each tally. Only the shapes of `chain` are used."""
    encounters, freq, tally = members.encounters, members.freq, members.of
    n_steps, n_states, _ = chain.survive.shape
    n_seen, n_strata = layout.n_states, 0 if chain.recover is None else chain.recover.shape[2]

    def add_up(shape: tuple[int, ...], record: np.ndarray, *place: Any) -> np.ndarray:
        shape = (*shape, members.size)
        cell = np.ravel_multi_index((*place, tally[record]), shape) if len(record) else record
        return np.bincount(cell, freq[record], math.prod(shape)).reshape(shape).astype(float)

    record, period = np.nonzero((encounters.state > 0).T)
    state = encounters.state[period, record] - 1
    again = np.flatnonzero(record[1:] == record[:-1])
    final = np.flatnonzero(np.diff(record, append=-1))
    died = (encounters.dead > 0).any(axis=0)[record[final]]
    dead, gone = final[died], final[~died & ~encounters.lost[record[final]]]
    death = (encounters.dead[:, record[dead]] > 0).argmax(axis=0)
    stratum = encounters.dead[death, record[dead]] - 1
    never_again = add_up((n_steps + 1, n_seen), record[gone], period[gone], state[gone])[:-1]

    between: Steps | Stretches
    begin, end = period[again], period[again + 1] - 1
    if n_states == 1:
        first = np.append(begin, period[dead])
        unseen = np.append(end, death) - first
        steps = np.arange(unseen.sum()) + np.repeat(first - np.cumsum(unseen) + unseen, unseen)
        passing = np.repeat(np.append(record[again], record[dead]), unseen)
        between = Steps(add_up((n_steps,), record[again], end), add_up((n_steps,), passing, steps))
        recovered = add_up((n_steps, n_strata), record[dead], death, stratum)
    else:
        band = (_span(chain, encounters), n_steps, n_seen)
        ends = (end - begin, end, state[again], state[again + 1])
        between = Stretches(add_up((*band, n_seen), record[again], *ends))
        ends = (death - period[dead], death, state[dead], stratum)
        recovered = add_up((*band, n_strata), record[dead], *ends)
    alike = (each.take(members.first, axis=-1) for each in effort(encounters))
    return Tallies(between, recovered, never_again, *alike)


def log_likelihood(chain: Chain, tallies: Tallies) -> Array:
    """(n,) Σ ln Pr(history | period and state of the first capture), as `after_release` has it."""
    n_steps, n_states, n = chain.survive.shape
    detect = chain.detect * tallies.surveyed[1:].any(1, keepdims=True)
    detect = padded(detect, after=n_steps - len(detect))  # recoveries may follow the last survey
    move = np.eye(n_states)[None, :, :, None] if chain.move is None else chain.move
    if chain.move is not None:
        move = padded(move, after=n_steps - len(move), value=1 / n_states)
    travel = chain.survive[:, :, None] * move
    recover = jnp.zeros((n_steps, n_states, 0, n))
    if chain.recover is not None:
        recover = chain.recover * tallies.watched[:, None, None]

    travel, detect, recover = materialised((travel, detect, recover))
    never_again = backward(travel * (1 - detect[:, None]), 1 - chain.survive - recover.sum(2))
    ends = _sum(tallies.never_again, log(never_again[:, : tallies.never_again.shape[1]]))
    if isinstance(tallies.between, Stretches):
        return ends + _stretches(travel, detect, recover, tallies)
    seen, missed = tallies.between
    survive, detect = chain.survive[:, 0], detect[:, 0]
    steps = _sum(seen, log(survive * detect)) + _sum(missed, log(survive) + log1m(detect))
    return ends + steps + _sum(tallies.recovered, log(recover[:, 0]))


def _sum(counts: Array, log_chances: Array) -> Array:
    return (counts * log_chances).sum(tuple(range(counts.ndim - 1)))


def _stretches(travel: Array, detect: Array, recover: Array, tallies: Tallies) -> Array:
    """Follow the releases of all periods at once, one interval further at each step."""
    _, n_steps, n_seen, _, n = tallies.between.seen.shape

    def step(carry: tuple[Array, Array], counts: tuple[Array, Array]) -> tuple[Any, Array]:
        alive, log_scale = carry  # (T, O, S, n) and (T, O, 1, n)
        seen, recovered = counts
        arrived = (alive[:, :, :, None] * travel[:, None]).sum(2)
        found = (alive[:, :, :, None] * recover[:, None]).sum(2)
        term = _sum(seen, log((arrived * detect[:, None])[:, :, :n_seen]) + log_scale)
        term += _sum(recovered, log(found) + log_scale)
        missed = arrived * (1 - detect[:, None])
        scale, power = rescaling(missed.sum(2, keepdims=True))
        onward = (missed * scale, log_scale - power * np.log(2))
        return tuple(padded(each[:-1], before=1) for each in onward), term

    shape = (n_steps, n_seen, travel.shape[1], n)
    released = jnp.broadcast_to(np.eye(*shape[1:3])[..., None], shape)
    start = (released, jnp.zeros((n_steps, n_seen, 1, n)))
    return scan(step, start, (tallies.between.seen, tallies.recovered))[1].sum(0)
