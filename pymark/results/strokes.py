"""How one series is drawn: as points with bars, as a band, or as level stretches."""

from typing import TYPE_CHECKING, Any, Literal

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


def draw(
    ax: "Axes",
    part: pd.DataFrame,
    form: Form,
    style: Style,
    shift: float,
    alpha: float,
    size: float,
) -> "Line2D":
    """Draw a series sorted by `_x`, and give the line that stands for it in a legend.

    Points move by `shift` and have markers of that `size`; bands have the opacity `alpha`.
    """
    if form in ("band", "stretches") and len(part) > 1:
        line = _draw_band(ax, part, style, alpha, size, form == "stretches")
    else:
        part = part.assign(_x=part["_x"] + shift)
        line = _draw_points(ax, part, style, size, form == "joined points")
    if len(fixed := part[part["fixed"]]):
        ax.plot(fixed["_x"], fixed["estimate"], **_FIXED, color=style["color"], clip_on=False)
    return line


def _draw_band(
    ax: "Axes", part: pd.DataFrame, style: Style, alpha: float, size: float, in_stretches: bool
) -> "Line2D":
    free = ~part["fixed"].to_numpy()
    x, y, low, high = (part[name].to_numpy(float) for name in ("_x", "estimate", "lcl", "ucl"))
    ends = ~free[1:] | ~free[:-1] | (in_stretches & (np.abs(np.diff(y)) > 1e-12))
    alone = np.append(True, ends) & np.append(ends, True) & free
    x, y, low, high = (
        np.insert(np.where(free, each, np.nan), np.flatnonzero(ends) + 1, np.nan)
        for each in (x, y, low, high)
    )
    ax.fill_between(x, low, high, color=style["color"], alpha=alpha, lw=0)
    (line,) = ax.plot(x, y, **(style | {"marker": ""}), lw=1.8)
    if alone.any():
        _draw_points(ax, part[alone], style | {"label": "", "gid": None}, size, joined=False)
    unsure = part[part["se"].isna() & free & ~alone]
    _draw_hollow(ax, unsure.iloc[:: max(len(unsure) // 12, 1)], style, size)
    if not in_stretches:
        ax.margins(x=0)
    return line


def _draw_points(
    ax: "Axes", part: pd.DataFrame, style: Style, size: float, joined: bool
) -> "Line2D":
    colour, free = style["color"], ~part["fixed"]
    sound = part[part["se"].notna() & free]
    if joined:  # but not through a value that is fixed or arbitrary
        arbitrary = part["se"].isna() & part["note"].str.contains("confounded")
        ax.plot(
            part["_x"], part["estimate"].where(free & ~arbitrary), color=colour, lw=1, alpha=0.5
        )
    errors = np.abs(sound[["lcl", "ucl"]].to_numpy().T - sound["estimate"].to_numpy())
    bars: Style = {"lw": size / 4.2, "capsize": 3 * (size > 5)}
    ax.errorbar(sound["_x"], sound["estimate"], errors, fmt="none", color=colour, **bars)
    # An empty line still gives the legend its entry; unclipped, it would stretch the layout.
    points = style | {"linestyle": "", "clip_on": sound.empty}
    (line,) = ax.plot(sound["_x"], sound["estimate"], **points, ms=size)
    _draw_hollow(ax, part[part["se"].isna() & free], style, size)
    return line


def _draw_hollow(ax: "Axes", part: pd.DataFrame, style: Style, size: float) -> None:
    if len(part):
        hollow = style | {"linestyle": "", "label": "", "markerfacecolor": "white"}
        ax.plot(part["_x"], part["estimate"], **hollow, ms=size + 0.5, clip_on=False, zorder=3)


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
