"""`Posterior`: the results of `sample`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymark import rmark_names
from pymark.archive import saved_fits
from pymark.errors import foreign_warnings_ignored
from pymark.filesystem import FilePath
from pymark.posterior.extras import import_extra
from pymark.posterior.sampled_model import SampledModel
from pymark.results.model_results import ModelResults

_OF_FITS = dict.fromkeys(
    ("aicc", "chat", "deviance", "neg2lnl", "npar"),
    "It belongs to a fit by maximum likelihood; see mark. Each draw's neg2lnl is in `draws`.",
)


class Posterior(ModelResults[SampledModel]):
    """Draws from a model's posterior, as `sample` gives them.

    Its tables are those of a `Fit`. `estimate` is the mean, `se` the standard deviation, and `lcl`
    and `ucl` are quantiles; `r_hat` and `ess` say how far the draws can be trusted.
    """

    @property
    def priors(self) -> dict[str, str]:
        """Each prior in words, by the parameter, beta or random term that it is for."""
        return dict(self._fitted.priors)

    @property
    def seed(self) -> int:
        """The seed that repeats the run."""
        return self._fitted.draws.seed

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A row for each chain and draw. The columns are the betas, standard deviations, real
        and derived values, the effects of the levels of random terms, and `neg2lnl`."""
        named, neg2lnl = self._fitted.named, self._fitted.draws.neg2lnl
        values = np.concatenate([*(each.drawn.draws for each in named), neg2lnl[None]])
        return pd.DataFrame(
            values.reshape(len(values), -1).T,
            pd.MultiIndex.from_product(list(map(range, neg2lnl.shape)), names=["chain", "draw"]),
            [*(name for each in named for name in each.names), "neg2lnl"],
        )

    def to_arviz(self) -> Any:
        """The draws as ArviZ's `InferenceData`, with the sampler's statistics.

        Its variables are `beta`, `random`, and each parameter, derived value and random term.
        """
        draws, named = self._fitted.draws, [each for each in self._fitted.named if each.names]
        with foreign_warnings_ignored():  # of its next release, and of short chains
            return import_extra("arviz", "to_arviz").from_dict(
                posterior={each.title: np.moveaxis(each.drawn.draws, 0, -1) for each in named},
                sample_stats={
                    "diverging": draws.diverging,
                    "energy": draws.energy,
                    "n_steps": draws.steps,
                    "neg2lnl": draws.neg2lnl,
                },
                coords={f"{each.title}_name": each.names for each in named},
                dims={each.title: [f"{each.title}_name"] for each in named},
            )

    def save(self, path: FilePath) -> None:
        """Write the draws and their data to an archive that `load` opens.

        Args:
            path: The file, such as "survival.pymark". One that exists is replaced.
        """
        model = self._fitted
        saved = saved_fits.Saved(self.name, model.statement, model.draws, level=self.level)
        saved_fits.save(path, saved_fits.Archive(False, [saved], {}))

    if not TYPE_CHECKING:  # or type checkers would take any name for an attribute

        def __getattr__(self, name):
            return rmark_names.explain_missing(self, name, _OF_FITS)
