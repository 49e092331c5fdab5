"""A family can bring its own kind of observation, axis and scale, and change nothing else."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymark as pm
from pymark.data.observations.observation import Decoded, Observation
from pymark.data.refusals import Fault
from pymark.data.strings import read_characters
from pymark.models import REGISTRY, counts
from pymark.models.declaration import UNBOUNDED, Axis, Grid, ModelType, Parameter, Terms


class Totals(NamedTuple):
    counts: Any  # (species, n)
    first: Any

    def take(self, records):
        return Totals(*(field.take(records, axis=-1) for field in self))


@dataclass(frozen=True)
class SpeciesCounts(Observation):
    """Two digits a visit: how many owls, and how many voles."""

    width = 2
    keeps_unseen = True

    def decode(self, frame, arguments):
        digits = (read_characters(frame, self.width) - ord("0")).astype(np.int8)
        return Decoded(digits[:, 0::2], digits[:, 1::2], own_labels={"species": ("owl", "vole")})

    def encode(self, decoded):
        digits = np.stack(decoded[:2], axis=-1).reshape(len(decoded.live), -1)
        return pd.DataFrame({"ch": ["".join(row) for row in digits.astype(str)]})

    def faults(self, frame, histories, study):
        yield Fault((histories.live > 2).any(axis=1), "has more than a pair of owls")

    def encounters(self, histories, layout):
        totals = np.stack([histories.live.sum(axis=1), histories.dead.sum(axis=1)])
        return Totals(totals, np.zeros(len(histories), dtype=np.int32))


def poisson(reals, totals, layout):
    log_rate = reals["LogRate"]
    return Terms((totals.counts * log_rate - sum(layout.sessions) * jnp.exp(log_rate)).sum(0))


BY_SPECIES = Grid("once", axes=(Axis("species", "species"),))
TALLY = ModelType(
    name="Tally",
    history=SpeciesCounts("closed"),
    parameters=(
        Parameter(
            "LogRate", BY_SPECIES, "identity", "~species", UNBOUNDED, start=0.0, interval="normal"
        ),
    ),
    likelihood=poisson,
    simulate=None,
    sample_size=counts.animals,
    saturated=counts.no_saturated_model,
)


def test_it_is_checked_fitted_and_labelled(monkeypatch, tmp_path):
    monkeypatch.setitem(REGISTRY, ("Tally", None), TALLY)
    frame = pd.DataFrame({"ch": ["130204", "000516", "300000"]})
    with pytest.raises(pm.PymarkError, match="more than a pair"):
        pm.process_data(frame, "Tally")
    pm.mark(frame[:2], model="Tally").save(tmp_path / "fit.pymark")
    fit = pm.load(tmp_path / "fit.pymark")
    assert list(fit.real.species) == ["owl", "vole"]
    assert_allclose(fit.real.estimate, np.log([2 / 6, 20 / 6]), atol=1e-6)
    assert_allclose(fit.real.se, np.sqrt([1 / 2, 1 / 20]), atol=1e-6)
    assert "vole" in str(fit)
    assert list(fit.pims()["LogRate"].index.get_level_values("species")) == ["owl", "vole"]
