"""`log_likelihood`: a model's likelihood as a JAX function, for use in the user's own code."""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from pymark.design.coded_table import CodedTable
from pymark.design.design import Design, seen_at
from pymark.engine.likelihood.basis import orthonormal_basis
from pymark.engine.likelihood.entries import effect_columns, theta_size
from pymark.engine.likelihood.whole import WholeLikelihood
from pymark.engine.reading.real_values import SetDesign, set_design
from pymark.engine.runtime.devices import computing, find_devices
from pymark.engine.starts import starting_points
from pymark.errors import PymarkError, listing, refuse_unknown
from pymark.fitting import PROCESSING
from pymark.models.declaration import Array
from pymark.posterior.density import where_possible
from pymark.posterior.drawn import theta_names
from pymark.posterior.precision import in_double_precision
from pymark.posterior.stated_model import stated_model
from pymark.processing import ProcessedData
from pymark.results.row_labels import distinct_values
from pymark.rmark_names import refuse_keywords

_SLACK = 2e-10  # of squared excess for each animal: a fit that is held in range may keep half
_SPREAD = 0.5


class LogLikelihood:
    """ln L as a pure JAX function of a vector, as `log_likelihood` gives it.

    Attributes:
        names: Of the vector's elements: the betas, and then those of any random terms.
        random: By random term, the slice of the vector that holds its effects on the link scale;
            for a term of the animal, its standard deviation.
    """

    def __init__(self, design: Design) -> None:
        self._design, self.names = design, theta_names(design)
        self.random = dict(
            zip([x.name for x in design.random], effect_columns(design), strict=True)
        )
        with computing():
            whole = WholeLikelihood(design)
        slack = _SLACK * design.data.histories.freq.sum()
        value = jax.jit(lambda theta: where_possible(whole(theta), slack))
        self._value = in_double_precision(value)

    def __call__(self, beta: Array) -> Array:
        """ln L at `beta`, which is -inf if a value is out of range or a history is impossible."""
        return self._value(self._checked(beta))

    def real(self, beta: Array) -> dict[str, Array]:
        """By parameter, its value in each row of `ddl`, with individual covariates at means."""
        theta, design = self._checked(beta), self._design
        return {
            name: (cells.values(design, design.blocks[name], cells.predictors(theta)) + seen)[rows]
            for name, (cells, seen, rows) in self._reals.items()
        }

    @property
    def ddl(self) -> dict[str, pd.DataFrame]:
        """By parameter, its design data: the rows of `real`."""
        return {name: block.table.copy() for name, block in self._design.blocks.items()}

    @cached_property
    def initial(self) -> np.ndarray:
        """A vector of plausible values, for a search or a chain to start from."""
        design, basis = self._design, orthonormal_basis(self._design)
        theta = np.zeros(theta_size(design))
        theta[: len(design.beta_names)] = basis.to_beta @ starting_points(design, basis, 1)[0]
        for term in design.random:
            theta[self.random[term.name]] = _SPREAD * term.per_animal
        return theta

    def __repr__(self) -> str:
        return f"<ln L of {self._design.data.model.name}, a function of {listing(self.names)}>"

    @cached_property
    def _reals(self) -> dict[str, tuple[SetDesign, np.ndarray, np.ndarray]]:
        """Each distinct value's cells and animals seen; and which value each design row has."""
        design, parts = self._design, {}
        for name, block in design.blocks.items():
            if len(block.index):
                keys = distinct_values(design, block, CodedTable(block.table))
                _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
                places = block.cells.places(first)
                seen = seen_at(block.parameter, design.data.group_counts, places)
                parts[name] = set_design(design, block, places, {}), seen, rows
        return parts

    def _checked(self, beta: Any) -> Array:
        if isinstance(beta, pd.Series):
            named = beta.index.dtype.kind not in "iu"
            beta = beta.to_dict() if named else beta.to_numpy()
        if isinstance(beta, Mapping):
            refuse_unknown("beta", beta, self.names)
            if missing := [name for name in self.names if name not in beta]:
                raise PymarkError(f"No value was given for {listing(missing)}. See `names`.")
            beta = [beta[name] for name in self.names]
        beta = jnp.asarray(beta)
        if beta.shape != (len(self.names),):
            raise PymarkError(
                f"The function takes a vector of {len(self.names)} ({listing(self.names)}), not "
                f"the shape {beta.shape}. For many vectors at once, use jax.vmap."
            )
        return beta if jnp.issubdtype(beta.dtype, jnp.floating) else beta.astype(float)


def log_likelihood(
    data: ProcessedData | pd.DataFrame,
    ddl: Mapping[str, pd.DataFrame] | None = None,
    model_parameters: Mapping[str, Any] | None = None,
    *,
    unseen_covariates: Mapping[str, Any] | None = None,
    design_parameters: Mapping[str, Mapping[str, Any]] | None = None,
    **processing: Any,
) -> LogLikelihood:
    """A model's log likelihood as a pure JAX function of its betas.

    `jax.grad`, `jax.jit` and `jax.vmap` work on it, and NumPyro takes it as a `factor`. It is
    worked out in double precision whatever JAX's setting, and returned in that of its argument.

    With random terms, the vector goes on after the betas with the effect of each level, and the
    likelihood is conditional on those: their distribution is yours to add. An animal's own effect
    is integrated out, and its standard deviation takes that place.

    Args:
        data, ddl, model_parameters, unseen_covariates, design_parameters: As for `mark`.
        **processing: The arguments of `process_data`, if `data` is a DataFrame.

    Returns:
        The function. It has the `names` of its vector's elements, an `initial` vector, and a JAX
        function `real` that gives each parameter's value in each row of its `ddl`.

    Example:
        >>> lnl = log_likelihood(data, model_parameters={"Phi": "~sex"})
        >>> jax.grad(lnl)(lnl.initial), lnl.real(lnl.initial)["Phi"]
    """
    refuse_keywords("log_likelihood", processing, [*_OWN, *PROCESSING])
    stated = model_parameters, design_parameters, unseen_covariates
    return LogLikelihood(stated_model(data, ddl, *stated, processing, find_devices(None)[0]).design)


_OWN = list(inspect.signature(log_likelihood).parameters)[:-1]
