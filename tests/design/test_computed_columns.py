"""Predictions where a column of the design data was computed from another."""

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, quietly

import pymark as pm


@pytest.mark.parametrize("computed", [lambda t: np.log(t + 1), lambda t: 1 / (t + 2)])
def test_a_column_that_cannot_follow_its_source_is_named(computed):
    data = pm.process_data(
        pm.simulate(pm.study_design("CJS", 300, occasions=7), {"Phi": 0.7, "p": 0.7}, seed=1)
    )
    ddl = pm.make_design_data(data)
    ddl["Phi"]["bend"] = computed(ddl["Phi"].Time)
    fit = quietly(data, ddl, model_parameters={"Phi": "~Time + bend"}, starts=1)
    with pytest.warns(pm.PymarkWarning, match="bend is a function of Time"):
        pm.covariate_predictions(fit, "Phi", {"Time": [7, 8]})


def test_a_grid_of_times_and_ages_gives_each_row_its_own_value():
    fit = bird_fit("~Time + Age")
    beta = fit.beta.estimate.to_numpy()
    grid = pd.DataFrame({"Time": [0, 0, 0.5, 3], "Age": [0, 3, 3, 0.5]})
    found = pm.covariate_predictions(fit, "Phi", grid).estimate
    np.testing.assert_allclose(np.log(found / (1 - found)), beta[0] + grid @ beta[1:3])
