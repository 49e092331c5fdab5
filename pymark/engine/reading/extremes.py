"""How near each real value stands to an end of its range."""

from typing import NamedTuple

import numpy as np

from pymark.design.design import Design
from pymark.design.links import LINK_NAMES, LINKS, REMAINDER_ROLE, role_of
from pymark.engine.likelihood.basis import Basis
from pymark.engine.likelihood.entries import distinct_columns
from pymark.models.declaration import COUNT, DEVIATION

_NEAR_END = 1e-3  # a value this near the end of its range, and not estimable, is on the boundary
_UNBOUNDED = 12.0  # the logarithm of a count or rate that is on its way to infinity
_SEPARATED = 40.0  # the range of a predictor over animals whose fates a covariate separates
_LOGIT, _LOG, _SIN, _IDENTITY, _MLOGIT = map(
    LINK_NAMES.index, ("logit", "log", "sin", "identity", "mlogit")
)


class Extremes(NamedTuple):
    """m values: each real of its most extreme animals, and each cell of a multinomial logit.

    The predictor of the last kind is its log odds against the rest of its set. A standard
    deviation on the log link stands as its variance, since at zero it has no slope of its own.
    """

    rows: np.ndarray  # (m, z) the gradient of the predictor
    eta: np.ndarray  # (m,)
    link: np.ndarray
    slope: np.ndarray  # of the value by the predictor; of ln(1 + value) where it has no top
    inward: np.ndarray  # near an end, the sign of a change in value that leaves it; otherwise 0
    saturated: np.ndarray  # near an end that only an infinite beta reaches
    at_turn: np.ndarray  # at the top or bottom of a sine
    huge: np.ndarray  # a count, a rate or the effect of a covariate is beyond all reason
    is_count: np.ndarray  # the value is a number of unseen animals

    def step_to(self, eta: np.ndarray) -> np.ndarray:
        """The step in z that comes closest to giving these predictors."""
        return np.linalg.lstsq(self.rows, eta - self.eta, rcond=1e-6)[0]

    def take(self, rows: np.ndarray) -> "Extremes":
        return Extremes(*(field[rows] for field in self))


class Ranges:
    """What finding a design's `Extremes` needs, whatever its betas."""

    def __init__(self, design: Design, basis: Basis) -> None:
        self._design, self._to_beta = design, basis.to_beta
        self._rows, self._offsets = design.rows() @ basis.to_beta, design.offsets()
        self._low, self._high, self._count = np.zeros((3, len(design.fixed)))
        self._power, self._sets = np.ones(len(design.fixed)), []
        plain = np.isnan(design.fixed)
        varying = design.source.any(axis=1) | design.offset_source.any(axis=1)
        self._varying = np.flatnonzero(plain & varying)
        for name, block in design.blocks.items():
            scale = block.parameter.scale
            self._low[block.index], self._high[block.index] = scale.low, scale.high
            self._count[block.index] = scale == COUNT
            if scale == DEVIATION:
                self._power[block.index] += design.link[block.index] == _LOG
            if (axis := block.parameter.sums_over) is not None and len(block.index):
                cells = np.moveaxis(design.pims[name], axis + 2, 0).reshape(-1, 1)
                cells = cells.reshape(design.pims[name].shape[axis + 2], -1)
                cells = cells[:, distinct_columns(cells)[0]].T
                role = design.role[cells]
                competing = role == role_of(_MLOGIT)
                several = competing.sum(axis=1) > 1
                plain[cells[several][competing[several]]] = False
                shares = competing | ((role >= REMAINDER_ROLE) & (role < 0))
                self._sets += [(cells[several], shares[several])] * bool(several.any())
        self._plain = np.flatnonzero(plain & ~varying)

    def at(self, z: np.ndarray) -> Extremes:
        eta = self._rows @ z + self._offsets
        real = np.append(self._plain, self._varying.repeat(2))
        parts = [(self._rows[self._plain], eta[self._plain]), self._of_animals(z)]
        parts += [self._of_sets(eta, *each) for each in self._sets]
        rows, eta = map(np.concatenate, zip(*parts, strict=True))
        link, low, high, count, power = (
            np.append(each[real], np.full(len(eta) - len(real), fill))
            for each, fill in (
                (self._design.link, _LOGIT),
                (self._low, 0),
                (self._high, 1),
                (self._count, 0),
                (self._power, 1),
            )
        )
        rows, eta = rows * power[:, None], eta * power
        moved = np.zeros(len(eta), dtype=complex)
        for each in set(link.tolist()):
            moved[link == each] = LINKS[LINK_NAMES[each]].real(eta[link == each] + 1e-30j)
        value, slope = moved.real, moved.imag * 1e30
        inward = (value < low + _NEAR_END) * 1.0 - (value > high - _NEAR_END)
        is_log, is_sin = link == _LOG, link == _SIN
        to_end = np.where(is_log, value, np.minimum(value, 1 - value))
        saturated = (to_end < _NEAR_END) & ~is_sin & (link != _IDENTITY)
        spread = np.zeros(len(eta))
        spread[len(self._plain) : len(real)] = np.diff(parts[1][1])[::2].repeat(2)
        huge = (is_log & (eta > _UNBOUNDED)) | (saturated & (spread > _SEPARATED))
        slope = np.where(np.isfinite(high), slope, slope / (1 + np.abs(value)))
        return Extremes(
            rows, eta, link, slope, inward, saturated, is_sin & (to_end < 1e-7), huge, count > 0
        )

    def _of_animals(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and predictors of the lowest and the highest animal in each real."""
        design, values, real = self._design, self._design.covariates.filled, self._varying
        if not len(real):
            return self._rows[:0], self._offsets[:0]
        matrix = np.hstack([design.matrix[real], design.offset[real]])
        source = np.hstack([design.source[real], design.offset_source[real]])
        beta = np.append(self._to_beta @ z, np.ones(design.offset.shape[1]))
        slopes = np.zeros((len(real), values.shape[1]))
        np.add.at(slopes, (np.arange(len(real))[:, None], source), matrix * beta)
        first, alike = distinct_columns(slopes.T[1:])
        etas = (values[:, own != 0] @ own[own != 0] for own in slopes[first])
        animals = np.array([(each.argmin(), each.argmax()) for each in etas])[alike]
        rows = (matrix[:, None] * values[animals[..., None], source[:, None]]).reshape(
            -1, len(beta)
        )
        return rows[:, : len(self._to_beta)] @ self._to_beta, rows @ beta

    def _of_sets(
        self, eta: np.ndarray, cells: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rivals = shares[:, None] & ~np.eye(cells.shape[1], dtype=bool)
        against = np.where(rivals, eta[cells][:, None], -np.inf)
        total = np.logaddexp.reduce(against, axis=-1)
        rows = self._rows[cells] - np.exp(against - total[..., None]) @ self._rows[cells]
        return rows[shares], (eta[cells] - total)[shares]
