"""The counts of all scenarios, as the table of docs/validation.md and a list of failures."""

import pandas as pd

from validation.coverage.verdicts import KEPT, NO_INTERVAL, PASSES, UNLIKE_MARK, judge

Results = dict[tuple[str, str], pd.DataFrame]  # by type and scenario


def summary(results: Results) -> str:
    """In Markdown: the range of the coverages in percent, and the replicates behind it.

    ‡ marks a shortfall that is MARK's own, and † a quantity that does not pass.
    """
    cells: dict[str, dict[str, str]] = {}
    for (type_name, scenario), counts in results.items():
        verdict = judge(counts, type_name, scenario)
        judged = counts[(verdict != NO_INTERVAL) & (counts["intervals"] > 0)]
        shares = 100 * judged["covered"] / judged["intervals"]
        limits = dict.fromkeys(f"{each:.1f}" for each in (shares.min(), shares.max()))
        cell = f"{'–'.join(limits)} ({counts['replicates'].max():,})"
        cell += " ‡" * bool((verdict == KEPT).any()) + " †" * (not verdict.isin(PASSES).all())
        cells.setdefault(type_name, {})[scenario] = cell
    columns = list(dict.fromkeys(scenario for _, scenario in results))
    rows = [[name, *(own.get(each, "") for each in columns)] for name, own in cells.items()]
    head, *body = ("| " + " | ".join(row) + " |" for row in [["type", *columns], *rows])
    return "\n".join([head, "|---" * (len(columns) + 1) + "|", *body])


def failures(results: Results) -> list[str]:
    lines = []
    for (type_name, scenario), counts in results.items():
        verdict = judge(counts, type_name, scenario).mask(counts["unlike_mark"] > 0, UNLIKE_MARK)
        for row in counts.assign(verdict=verdict)[~verdict.isin(PASSES)].reset_index().itertuples():
            lines.append(
                f"{type_name}, {scenario}, {row.quantity}: {row.verdict}. Of {row.replicates} "
                f"replicates {row.intervals} have an interval, {row.covered} cover "
                f"({row.covered / max(row.intervals, 1):.1%}) and {row.too_low} are too low; "
                f"{row.boundary} on a boundary, {row.confounded} confounded, {row.failed} failed."
            )
    return lines
