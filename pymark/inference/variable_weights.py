"""The support for each variable across a model set."""

from collections import defaultdict

import pandas as pd

from pymark.arguments import checks_keywords
from pymark.design.grouping import ANIMAL
from pymark.errors import PymarkError
from pymark.inference.model_set import ModelSet, require_set
from pymark.results.model_results import fitted_of


@checks_keywords
def variable_weights(models: ModelSet) -> pd.DataFrame:
    """Sum the Akaike weights of the models in which a parameter depends on a variable.

    The sums compare fairly only between variables that are in equally many models.

    Args:
        models: A `ModelSet`.

    Returns:
        A frame of `parameter`, `variable`, `weight` and `models` (how many converged fits have
        the variable), by parameter and then by falling weight.
    """
    models = require_set(models)
    if not (models.weights > 0).any():
        raise PymarkError("No model of the set has a weight. See the notes in its table.")
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for fit, weight in zip(models, models.weights, strict=True):
        for parameter, block in fitted_of(fit).design.blocks.items() if fit.converged else ():
            variables = found[parameter]
            names = [*block.design_variables, *block.individual_variables, *block.groupings]
            own = [x for x in fitted_of(fit).design.random if x.value[block.reals].any()]
            for variable in dict.fromkeys(names + [ANIMAL] * any(x.per_animal for x in own)):
                variables[variable].append(weight)
    rows = [
        (parameter, variable, sum(weights), len(weights))
        for parameter, variables in found.items()
        for variable, weights in sorted(variables.items(), key=lambda item: -sum(item[1]))
    ]
    return pd.DataFrame(rows, columns=["parameter", "variable", "weight", "models"])
