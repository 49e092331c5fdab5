"""The choices on which pymark and the versions of MARK differ."""

from dataclasses import dataclass, replace
from typing import Any

from pymark.errors import unknown


@dataclass(frozen=True)
class Conventions:
    """The switches that likelihoods and links read. The defaults are pymark's.

    Attributes:
        emigration_per_time: Temporary emigration is per unit of time, not per interval.
        fidelity_per_time: So is Burnham's F.
        growth_in_range: Growth is held at or above survival, so recruitment is not negative.
        losses_end_denominator: An animal lost on capture is conditioned on being seen by then,
            not in the whole study.
        mlogit_shares_rest: The cells of an mlogit set share what the other cells leave of one.
        density_error_by_share: In the error of a density, an animal counts for its share of the
            site, and not for a whole one.
    """

    emigration_per_time: bool = True
    fidelity_per_time: bool = True
    growth_in_range: bool = True
    losses_end_denominator: bool = False
    mlogit_shares_rest: bool = True
    density_error_by_share: bool = True


DEFAULT = "pymark"
FIRST_RELEASE = "pymark 0.1"
_MARK = Conventions(
    growth_in_range=False,
    losses_end_denominator=True,
    mlogit_shares_rest=False,
    density_error_by_share=False,
)
CONVENTIONS = {
    DEFAULT: Conventions(),
    "MARK": _MARK,
    "MARK 10": replace(_MARK, emigration_per_time=False),
    FIRST_RELEASE: Conventions(fidelity_per_time=False),
}


def conventions_name(given: Any) -> str:
    """The key in `CONVENTIONS` that an argument stands for, whatever its case and blanks."""
    for name in CONVENTIONS:
        if name.replace(" ", "").lower() == str(given).replace(" ", "").lower():
            return name
    raise unknown("conventions", given, CONVENTIONS)
