"""A random term of a design, such as `(1|time)` or `(0+effort|site)`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Independent normal effects with one standard deviation, an effect for each level.

    For record i, the predictor of real r gains `value[r]`, times its covariate `source[r]`, times
    the effect of level `level[of_real[r], of_record[i]]`.

    Attributes:
        name: Such as `Phi:1|time`, `p:1|site:time` or `p:effort|site`.
        levels: The labels of the levels that occur; empty if `per_animal`.
        value: (reals,) 0 where the term does not apply or the real is fixed.
        source: (reals,) a place among the design's covariates; 0 is the constant.
        of_real: (reals,) a key for the design columns of the grouping; zeros if it has none.
        of_record: (records,) a key for its data columns; zeros if it has none.
        level: (real keys, record keys) the place in `levels`, or -1.
        per_animal: Each animal has an effect of its own, even where a record holds several.
    """

    name: str
    levels: pd.Index
    value: np.ndarray
    source: np.ndarray
    of_real: np.ndarray
    of_record: np.ndarray
    level: np.ndarray
    per_animal: bool = False
