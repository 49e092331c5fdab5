"""The tests of RELEASE and U-CARE on processed data, gathered into tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.errors import PymarkError, listing, warn
from pymark.gof.components import MULTI_STATE, RELEASE, SINGLE_STATE, Component, run_components
from pymark.gof.contingency import Statistic
from pymark.gof.sightings import (
    group_sightings,
    name_periods,
    require_recaptures,
    uneven_periods,
    unsurveyed_periods,
)
from pymark.processing import ProcessedData
from pymark.table_report import TableReport


@dataclass(frozen=True, repr=False, eq=False)
class ReleaseTests(TableReport):
    """What `release_gof` returns. A test with no degree of freedom has no `p` or `chat`.

    Attributes:
        table: U-CARE's components and their `Total`, summed over groups: `chi2`, `df`, `p`,
            `chat` (chi2 / df), and the signed test `z` with its `p_z`. A positive z in 3.SR or
            3G.SR means transience (one-sided); a negative z in 2.CT means trap-happiness and a
            positive one trap-shyness (two-sided).
        by_group: The same for each group.
        details: Each component by `group`, `time` and `stratum`, with the `method` used.
        release: RELEASE's `TEST2`, `TEST3` and `Total`; None for multi-state data.
    """

    table: pd.DataFrame
    by_group: pd.DataFrame
    details: pd.DataFrame
    release: pd.DataFrame | None

    @property
    def chat(self) -> float:
        """The overdispersion estimated by the `Total` of `table`, for `adjust_chat`."""
        return float(self.table.loc["Total", "chat"])

    def _sections(self) -> dict[str, pd.DataFrame]:
        sections = {} if self.release is None else {"RELEASE": self.release}
        sections["U-CARE components"] = self.table
        if len(self.by_group) > len(self.table):
            sections["Totals by group"] = self.by_group.xs("Total", level="test").iloc[:, :4]
        return sections

    def _remark(self) -> str:
        remark = f"c-hat = {self.chat:.3f}, from the total of the components."
        methods = self.details["method"][self.details["df"] > 0]
        if sparse := int((methods != "chi-square").sum()):
            remark += (
                f"\n{sparse} of the {len(methods)} tests in `details` rest on sparse tables, "
                "which tend to understate c-hat."
            )
        return remark


@checks_keywords
def release_gof(data: ProcessedData) -> ReleaseTests:
    """Test the fit of the model in which every rate differs by time, group and state.

    Single-state data get RELEASE's TEST 2 and TEST 3, and U-CARE's 3.SR, 3.Sm, 2.CT and 2.CL.
    Data with several states get WBWA, 3G.SR, 3G.Sm, M.ITEC and M.LTEC. Only live encounters are
    used, by primary period in a robust design. An occasion that is a dot for a whole group is
    left out for that group; one that is a dot for only some marked animals is refused.

    Args:
        data: The result of `process_data`, for a model with live recaptures.

    Returns:
        The tests as tables, and `chat`.

    Example:
        >>> tests = release_gof(process_data(frame, groups=["sex"]))  # doctest: +SKIP
        >>> tests.table.loc["3.SR"], tests.chat  # doctest: +SKIP
    """
    require_recaptures(data, "release_gof", least_periods=3)
    _check_dots(data)
    if not np.array_equal(data.histories.freq, data.histories.freq.round()):
        warn(
            "Some frequencies are fractional. These tests take them as counts of animals, and "
            "use Pearson's statistic on a table of fractions however sparse it is."
        )
    state = np.asarray(data.encounters.state)
    states_seen = np.unique(state[state > 0])
    single = len(states_seen) <= 1
    components = SINGLE_STATE if single else MULTI_STATE
    details = _details(data, components, states_seen)
    if not details["df"].any():
        raise PymarkError(
            "Too few marked animals were seen again for any table to be tested. Use fewer "
            "groups or states, or test the fitted model with bootstrap_gof."
        )
    by_group = {
        label: _summary(details[details["group"] == label], components)
        for label in data.study.group_labels
    }
    release = _summary(_details(data, RELEASE, states_seen), RELEASE) if single else None
    return ReleaseTests(
        table=_summary(details, components),
        by_group=pd.concat(by_group, names=["group"]),
        details=details.drop(columns="stratum") if single else details,
        release=None if release is None else release.drop(columns=["z", "p_z"]),
    )


def _check_dots(data: ProcessedData) -> None:
    wholly: list[str] = []
    partly: list[str] = []
    for group in range(len(data.study.group_labels)):
        skipped = unsurveyed_periods(data, group)
        for names, periods in zip((wholly, partly), uneven_periods(data, group), strict=True):
            names += name_periods(data, group, periods & ~skipped)
    if wholly:
        raise PymarkError(
            f"At {listing(wholly)}, some marked animals were surveyed and others were not (dots), "
            "which these tests would read as lack of fit. Put animals that share a survey "
            "schedule in a group of their own, or test the fitted model with bootstrap_gof."
        )
    if partly:
        warn(
            f"At {listing(partly)}, some marked animals were surveyed on fewer secondary "
            "occasions than others (dots), which can look like lack of fit. Put animals that "
            "share a survey schedule in a group of their own."
        )


def _details(
    data: ProcessedData, components: tuple[Component, ...], states_seen: np.ndarray
) -> pd.DataFrame:
    """A row for each component, group, time and state."""
    times, states = data.study.times, data.study.states
    order = [component.name for component in components]
    rows = []
    for group, label in enumerate(data.study.group_labels):
        sightings = group_sightings(data, group)
        periods = np.flatnonzero(~unsurveyed_periods(data, group))
        # A state in which nobody is ever seen has no row or column in any table.
        renumbered = np.searchsorted(states_seen, sightings.state[periods], side="right")
        sightings = sightings._replace(state=renumbered, n_states=max(len(states_seen), 1))
        outcomes = run_components(sightings, components) if len(periods) else ()
        for test, period, state, statistic in sorted(
            outcomes, key=lambda outcome: (order.index(outcome.test), outcome.period)
        ):
            stratum = "" if state is None else states[states_seen[state] - 1]
            rows.append((label, test, times[periods[period]], stratum, *statistic))
    keys = ["group", "test", "time", "stratum"]
    details = pd.DataFrame(rows, columns=[*keys, *Statistic._fields])
    details["p"] = _p_values(details)
    return details[[*keys, "chi2", "df", "p", "z", "method"]]


def _summary(details: pd.DataFrame, components: tuple[Component, ...]) -> pd.DataFrame:
    """Each component summed over the rows of `details`, then their total."""
    from scipy.special import ndtr

    rows = {}
    for component in components:
        parts = details[details["test"] == component.name]
        signed = parts["z"].dropna()
        z = signed.sum() / np.sqrt(len(signed)) if len(signed) else np.nan
        p_z = ndtr(-z) if component.one_sided else 2 * ndtr(-abs(z))
        rows[component.name] = (float(parts["chi2"].sum()), int(parts["df"].sum()), z, p_z)
    rows["Total"] = (float(details["chi2"].sum()), int(details["df"].sum()), np.nan, np.nan)
    table = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="test"), ["chi2", "df", "z", "p_z"]
    )
    table.insert(2, "p", _p_values(table))
    table.insert(3, "chat", table["chi2"] / table["df"].where(table["df"] > 0))
    return table


def _p_values(table: pd.DataFrame) -> np.ndarray:
    from scipy.special import chdtrc

    df = table["df"].to_numpy(dtype=float)
    return chdtrc(np.where(df > 0, df, np.nan), table["chi2"].to_numpy(dtype=float))
