"""What a sampler found, in plain numbers."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Draws:
    """Each array begins with the axes (chains, draws).

    Attributes:
        effects: The rest of theta, after the betas.
        spreads: The standard deviation of each random term.
        unseen: (..., groups, populations) the animals never seen.
        diverging: The transition's trajectory broke down.
        at_edge: It ended where a value left its range, which is no fault.
        steps: Its number of gradients.
        priors: In words, by what they are the priors of.
    """

    beta: np.ndarray
    effects: np.ndarray
    spreads: np.ndarray
    neg2lnl: np.ndarray
    unseen: np.ndarray
    diverging: np.ndarray
    at_edge: np.ndarray
    energy: np.ndarray
    steps: np.ndarray
    priors: dict[str, str]
    warmup: int
    target_accept: float
    seed: int

    @property
    def theta(self) -> np.ndarray:
        return np.concatenate([self.beta, self.effects], axis=-1)
