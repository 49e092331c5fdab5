"""How one series is drawn: as points with bars, as a band, or as level stretches."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

Form = Literal["points", "joined points", "band", "stretches"]
Style = dict[str, Any]

# Okabe and Ito's palette, which survives colour blindness; shapes and dashes survive greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":")
_FIXED: Style = {"marker": "x", "linestyle": "", "ms": 5, "mew": 1}
LARGE, SMALL = 5.5, 3.5  # markers
_FEW_TIMES, _MANY_TIMES, _MOST_BARS = 10, 25, 80


def style_of(k: int, count: int, first: int) -> Style:
    """Of the kth of `count` series, on Axes that hold `first` already."""
    from matplotlib import colormaps

    place = first + k
    many = count > len(_COLOURS)
    colour = colormaps["viridis"](0.9 * k / count) if many else _COLOURS[place % len(_COLOURS)]
    dashes = "-" if many else _DASHES[place % len(_DASHES)]
    return {"color": colour, "marker": _MARKERS[place % len(_MARKERS)], "linestyle": dashes}


def form_over_time(parts: list[pd.DataFrame]) -> Form:
    """Bars show separate estimates. Many that repeat one value, or follow a trend, are not such."""
    estimates = [part["estimate"][~part["fixed"]].to_numpy() for part in parts]
    times = max(map(len, estimates))
    steps = np.concatenate([np.diff(each) for each in estimates])
    if times > _FEW_TIMES and np.mean(np.abs(steps) > 1e-12) < 1 / 3:
        return "stretches"
    bends = np.concatenate([np.diff(each, 2) for each in estimates])
    is_trend = np.abs(bends).sum() < np.abs(steps).sum() / 2
    return "band" if times > (_MANY_TIMES if is_trend else _MOST_BARS) else "joined points"


class Pen(NamedTuple):
    """How a series is drawn among those of its panel."""

    style: Style
    place: int
    among: int
    gap: float  # between the closest values of x; 0 if no two series share one
    size: float  # of a marker


def draw(ax: "Axes", part: pd.DataFrame, form: Form, pen: Pen) -> "Line2D":
    """Draw a series sorted by `_x`, and give the line that stands for it in a legend."""
    if form in ("band", "stretches") and len(part) > 1:
        line = _draw_line(ax, part, pen, form == "stretches")
    else:
        step = pen.gap * min(0.12 if pen.size == LARGE else 0.3, 0.6 / pen.among)
        part = part.assign(_x=part["_x"] + (pen.place - (pen.among - 1) / 2) * step)
        line = _draw_points(ax, part, pen, form == "joined points")
    if len(fixed := part[part["fixed"]]):
        ax.plot(fixed["_x"], fixed["estimate"], **_FIXED, color=pen.style["color"], clip_on=False)
    return line


def _broken(values: Any, ends: np.ndarray) -> np.ndarray:
    """The values with a gap wherever one of the (n - 1,) steps `ends` the line."""
    return np.insert(np.asarray(values, dtype=float), np.flatnonzero(ends) + 1, np.nan)


def _draw_line(ax: "Axes", part: pd.DataFrame, pen: Pen, in_stretches: bool) -> "Line2D":
    free, colour = ~part["fixed"].to_numpy(), pen.style["color"]
    ends = ~free[1:] | ~free[:-1] | (in_stretches & (np.abs(np.diff(part["estimate"])) > 1e-12))
    run = np.append(0, np.cumsum(ends))
    x, y, low, high = (_broken(part[x].where(free), ends) for x in ("_x", "estimate", "lcl", "ucl"))
    plain: Style = pen.style | {"marker": ""}
    (line,) = ax.plot(x, y, **plain, lw=1.8)
    has_bar = np.bincount(run)[run] == 1
    if in_stretches and pen.among > 2:  # whose bands would hide each other
        has_bar[:] = True
    else:
        ax.fill_between(x, low, high, color=colour, alpha=0.2 if pen.among < 5 else 0.08, lw=0)
    if (barred := has_bar & free).any():
        runs = part[barred].groupby(run[barred])
        start, end = runs["_x"].min().to_numpy(), runs["_x"].max().to_numpy()
        bars = runs.head(1).assign(_x=start + (end - start) * (pen.place + 1) / (pen.among + 1))
        _draw_points(ax, bars, pen._replace(style=pen.style | {"label": "", "gid": None}), False)
    unsure = part[part["se"].isna() & free & ~has_bar]
    _draw_hollow(ax, unsure.iloc[:: max(len(unsure) // 12, 1)], pen)
    if not in_stretches:
        ax.margins(x=0)
    return line


def _draw_points(ax: "Axes", part: pd.DataFrame, pen: Pen, joined: bool) -> "Line2D":
    colour, free = pen.style["color"], ~part["fixed"]
    sound = part[part["se"].notna() & free]
    if joined:  # within a session, and not through a value that is fixed or arbitrary
        arbitrary = part["se"].isna() & part["note"].str.contains("confounded")
        ends = np.diff(part["_session"]) != 0
        y = _broken(part["estimate"].where(free & ~arbitrary), ends)
        ax.plot(_broken(part["_x"], ends), y, color=colour, lw=1, alpha=0.5)
    errors = np.abs(sound[["lcl", "ucl"]].to_numpy().T - sound["estimate"].to_numpy())
    bars: Style = {"lw": 1.3, "capsize": 3} if pen.size == LARGE else {"lw": 0.8}
    ax.errorbar(sound["_x"], sound["estimate"], errors, fmt="none", color=colour, **bars)
    # An empty line still gives the legend its entry; unclipped, it would stretch the layout.
    points: Style = pen.style | {"linestyle": "", "clip_on": sound.empty}
    (line,) = ax.plot(sound["_x"], sound["estimate"], **points, ms=pen.size)
    _draw_hollow(ax, part[part["se"].isna() & free], pen)
    return line


def _draw_hollow(ax: "Axes", part: pd.DataFrame, pen: Pen) -> None:
    if len(part):
        hollow: Style = pen.style | {"linestyle": "", "label": "", "markerfacecolor": "white"}
        ax.plot(part["_x"], part["estimate"], **hollow, ms=pen.size + 0.5, clip_on=False, zorder=3)


def key_to_marks(table: pd.DataFrame, separator: str = " ") -> list["Line2D"]:
    """The legend's entries for values that have no error or are fixed."""
    from matplotlib.lines import Line2D

    entries = []
    if (unsure := table["se"].isna() & ~table["fixed"]).any():
        notes = table["note"][unsure]
        reasons = [x for x in ("boundary", "confounded") if notes.str.contains(x).any()]
        label = f"no SE ({f' or{separator}'.join(reasons) or 'not converged'})"
        entries.append(Line2D([], [], color="0.3", marker="o", mfc="white", ls="", label=label))
    if table["fixed"].any():
        entries.append(Line2D([], [], color="0.3", **_FIXED, label="fixed"))
    return entries
