"""Sizes beyond which pymark refuses a job before allocating memory for it."""

from typing import NamedTuple

from pymark.errors import PymarkError


class Limit(NamedTuple):
    """The largest count of something, and what to try when it is exceeded."""

    what: str
    most: int
    remedy: str

    def check(self, count: float, where: str = "") -> None:
        """Refuse a count above the limit; `where` names its origin."""
        if count > self.most:
            prefix = f"{where}: " if where else ""
            raise PymarkError(
                f"{prefix}{count:,.0f} {self.what} exceed pymark's limit of {self.most:,}. "
                f"{self.remedy}"
            )


OCCASIONS = Limit("occasions", 5_000, "Check the number of occasions, or pool them.")
STATES = Limit("states", 60, "Check the state codes, or merge states.")
MIXTURES = Limit("mixture classes", 20, "Use two or three classes.")
SPECIES = Limit("species", 6, "Two digits a visit hold no more: fit smaller sets of species.")
OVERLAPS = Limit(
    "terms (records × the largest total of a site's counts)",
    200_000_000,
    "Pool identical records with `freq`, or use fewer visits.",
)
GROUPS = Limit(
    "groups", 1_000, "Use a continuous variable as a covariate in a formula, not as a group."
)
HISTORY_CELLS = Limit(
    "history cells (records × occasions)", 500_000_000, "Pool identical records with `freq`."
)
DESIGN_ROWS = Limit(
    "design rows", 5_000_000, "Use fewer groups, or `pim_type='time'` in `make_design_data`."
)
BETAS = Limit("betas", 3_000, "Simplify the model; a continuous variable may be held as text.")
DESIGN_CELLS = Limit("design-matrix cells", 100_000_000, "Simplify the model.")
FORMULA_TERMS = Limit("formula terms", 2_000, "Write out only the interactions that you need.")
FORMULA_LENGTH = Limit("characters in a formula", 20_000, "Shorten the formula.")
LIKELIHOOD_CELLS = Limit(
    "likelihood cells (distinct records × parameters of one record)",
    500_000_000,
    "Round the individual covariates so that records pool, or use fewer occasions.",
)
LINKED_EFFECTS = Limit(
    "pairs of random effects that the likelihood links",
    100_000_000,
    "Of crossed groupings only one may have many thousands of levels. With f0 or N in the "
    "likelihood, all the levels of a group are linked: make the grouping a group.",
)
FILE_BYTES = Limit("bytes", 2_000_000_000, "Split the file.")
TABLE_CELLS = Limit(
    "cells in a table", 200_000_000, "Delete unused rows and columns, or pool identical records."
)
TABLE_COLUMNS = Limit("columns", 20_000, "Check the separator and the line ends.")
FORMULA_COLUMNS = Limit(
    "formula columns, empty ones included,",
    60_000,
    "Drop interactions of factors with many levels.",
)
SIMULATED_CELLS = Limit(
    "simulated cells (animals or sites × occasions) in one study", 100_000_000, "Simulate fewer."
)
REPLICATE_ESTIMATES = Limit(
    "estimates (replicates × quantities)", 50_000_000, "Run several studies with different seeds."
)
PREDICTIONS = Limit("predictions", 1_000_000, "Give fewer values, or choose cells by their labels.")
PREDICTION_CELLS = Limit("predictions × betas", 100_000_000, PREDICTIONS.remedy)
COVARIANCE_ROWS = Limit("rows in a covariance matrix", 10_000, PREDICTIONS.remedy)
M_ARRAY_CELLS = Limit("m-array cells", 200_000_000, "Tabulate fewer groups or occasions at once.")
MSSRVRCV_CELLS = Limit(
    "cells in the arrays of recaptures and recoveries", 20_000_000, "Use fewer years or states."
)
DRAWS = Limit(
    "drawn values (chains × draws × betas and effects)", 200_000_000, "Keep fewer draws or chains."
)
MODELS = Limit("models", 50_000, "Choose the formulas of one parameter at a time.")
ARCHIVE_BYTES = Limit("unpacked bytes", 2_000_000_000, "Save fewer models or columns in one file.")
MANIFEST_BYTES = Limit("bytes of JSON", 100_000_000, "Save fewer models or columns in one file.")
