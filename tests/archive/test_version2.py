"""The archives of version1/, as version 2 first wrote them. Every release must open these too."""

from pathlib import Path

import pandas as pd
import pytest

import pymark as pm

FOLDER = Path(__file__).parent


@pytest.mark.parametrize("name", ["formula", "pims", "set"])
def test_it_gives_what_version_1_does(name):
    found, wanted = (pm.load(FOLDER / f"version{n}" / f"{name}.pymark") for n in (2, 1))
    assert repr(found) == repr(wanted)
    at = {"time": [2002]} if name == "set" else {"weight": [15.0, 25.0]}
    pd.testing.assert_frame_equal(
        *(pm.covariate_predictions(x, "Phi", at) for x in (found, wanted))
    )
