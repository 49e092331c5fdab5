"""Running chains side by side: rounds of warm-up that reshape their frames, and then the draws."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from pymark.engine.runtime.devices import computing
from pymark.posterior.kernels import MOST_TRANSITIONS, Chain, Frame, Kernels, Transitions

_ROUNDS = (0.15, 0.35, 0.7)  # the shares of the warm-up at which the frame is reshaped
_DRAWS_PER_COORDINATE = 5  # from which a covariance can stand alone
_FIRST_STEP = 0.25
_SECONDS = 0.3  # of a call, so that progress shows and an interrupt is heard
_PRIOR_DRAWS = 3.0  # the weight of the frame that stands, against new draws


class Settings(NamedTuple):
    chains: int
    draws: int
    target_accept: float
    warmup: int


class _Runner:
    """One chain. Its draws depend on its key alone, however they are cut into calls."""

    def __init__(self, kernels: Kernels, frame: Frame, key: np.ndarray, accept: float) -> None:
        self._kernels, self._key, self._accept = kernels, key, accept
        self._done, self._pace = 0, 1
        self._start(frame, np.log(_FIRST_STEP))

    def _start(self, frame: Frame, log_step: float) -> None:
        point, gradient = self._kernels.examine(frame.centre)
        self.frame = frame
        self._chain = Chain.at(point.potential, frame.gradient_to_v(gradient), log_step)

    def run(self, count: int, tune: bool, report: Callable[[int], None]) -> Transitions:
        parts: list[Transitions] = []
        end = self._done + count
        with computing():
            while self._done < end or not parts:
                size, began = min(self._pace, end - self._done), time.monotonic()
                self._chain, made = self._kernels.advance(
                    self.frame, self._chain, self._key, self._done, size, tune, self._accept
                )
                affordable = size * _SECONDS / max(time.monotonic() - began, 1e-6)
                self._pace = int(np.clip(affordable, 1, min(2 * self._pace, MOST_TRANSITIONS)))
                self._done += size
                parts.append(made)
                report(size)
        return Transitions(*map(np.concatenate, zip(*parts, strict=True)))

    def reshape(self, v: np.ndarray, gradient: np.ndarray, at_edge: bool) -> None:
        """Start afresh where it stands, in a frame that suits (n, d) draws and gradients.

        For a normal posterior the gradients' covariance is the inverse of the draws', so their
        geometric mean is right after far fewer draws than either alone.
        """
        frame, joint = self.frame, self.frame.joint
        spread, steepness = ((each**2).sum(axis=0) + _PRIOR_DRAWS for each in (v, gradient))
        covariance, information = (
            each[:, joint].T @ each[:, joint] + _PRIOR_DRAWS * np.eye(len(joint))
            for each in (v, gradient)
        )
        half = _power(information, 1 / 2)
        root = frame.root @ _power(information, -1 / 2) @ _power(half @ covariance @ half, 1 / 4)
        # Gradients know nothing of an edge. And where many effects keep the steps short anyway,
        # the few coordinates that they hold back mix faster with the room of their own covariance.
        if (at_edge or frame.scale.any()) and len(v) > _DRAWS_PER_COORDINATE * len(joint):
            root = frame.root @ _power(covariance / len(v), 1 / 2)
        scale = frame.scale * (spread / steepness) ** (1 / 4)
        here = frame.to_u(np.asarray(self._chain.v))
        self._start(Frame(here, scale, joint, root), float(self._chain.log_step))


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-16 * values.max()) ** power @ axes.T


def run_chains(
    kernels: Kernels,
    frames: list[Frame],
    settings: Settings,
    rng: np.random.Generator,
    advance: Callable[[int, str], None],
) -> tuple[np.ndarray, Transitions]:
    """The (chains, draws, d) coordinates, and the transitions that led to them."""
    keys = rng.integers(2**32, size=(len(frames), 2), dtype=np.uint32)
    runners = [_Runner(kernels, *x, settings.target_accept) for x in zip(frames, keys, strict=True)]
    stopped = threading.Event()

    def run_all(count: int, tune: bool) -> list[Transitions]:
        def report(steps: int) -> None:
            if stopped.is_set():
                raise InterruptedError
            advance(steps, "warming up" if tune else "drawing")

        return list(pool.map(lambda runner: runner.run(count, tune, report), runners))

    with ThreadPoolExecutor(min(len(frames), os.cpu_count() or 1)) as pool:
        try:
            ends = [0, *(int(settings.warmup * share) for share in _ROUNDS)]
            for count in np.diff(ends).tolist():
                _reshape(runners, run_all(count, tune=True))
            run_all(settings.warmup - ends[-1], tune=True)
            made = run_all(settings.draws, tune=False)
        finally:
            stopped.set()
    u = np.stack([runner.frame.to_u(own.v) for runner, own in zip(runners, made, strict=True)])
    return u, Transitions(*map(np.stack, zip(*made, strict=True)))


def _reshape(runners: list[_Runner], made: list[Transitions]) -> None:
    """Chains that began at one mode have one frame, and pool what they have seen of it."""

    if not (n := len(made[0].v)):
        return
    settled = [Transitions(*(x[n // 4 :] for x in own)) for own in made]
    shapes = [runner.frame.root.tobytes() for runner in runners]
    for runner, shape in zip(runners, shapes, strict=True):
        alike = [own for own, other in zip(settled, shapes, strict=True) if other == shape]
        runner.reshape(
            np.vstack([own.v - own.v.mean(axis=0) for own in alike]),
            np.vstack([own.gradient for own in alike]),
            any(own.at_edge.any() for own in alike),
        )
