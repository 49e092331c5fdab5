"""Figures of estimates with their intervals."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError
from pymark.results.averaging import Ensemble
from pymark.results.curves import TIMES, Curves, find_curves, label_texts
from pymark.results.intervals import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which survives colour blindness; shapes and dashes survive greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":")
_REMARK: dict[str, Any] = {"fontsize": "small", "color": "0.35"}
_MOST_BARS = 25  # times, beyond which a band reads better


def plot(
    ensemble: Ensemble,
    name: str,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    derived: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The figure that `Fit.plot` describes, of one fit or of an average."""
    from matplotlib.axes import Axes

    if ax is not None and not isinstance(ax, Axes):
        raise PymarkError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes.")
    curves = find_curves(ensemble, name, x, by, at, derived)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6, 4), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    table = curves.table.assign(_x=_lay_out_x(ax, curves))
    parts = [
        part
        for _, part in table.groupby(
            curves.series or np.zeros(len(table)), observed=True, dropna=False
        )
    ]
    spots = np.unique(table["_x"])
    gap = np.diff(spots).min() if len(spots) > 1 else 1.0
    as_band = curves.continuous or (curves.x in TIMES and len(spots) > _MOST_BARS)
    first = len({line.get_gid() for line in ax.lines} - {None})  # series that are there already
    texts = [label_texts(part[each].iloc[0] for part in parts) for each in curves.series]
    for k, part in enumerate(parts):
        label = ", ".join(each[k] for each in texts)
        style = _style(k, len(parts), first) | {
            "label": _as_text(label),
            "gid": f"series{first + k}",
        }
        part = part.sort_values("_x")
        if as_band and len(part) > 1:
            _draw_band(ax, part, style, 0.2 if len(parts) < 5 else 0.08)
        else:
            shift = (k - (len(parts) - 1) / 2) * gap * min(0.12, 0.6 / len(parts))
            _draw_points(ax, part.assign(_x=part["_x"] + shift), style, curves.x in TIMES)
    _annotate(ax, curves, name + " (model average)" * (len(ensemble.fits) > 1))
    ax.set_title(f"{percent(ensemble.level)} intervals", loc="left", **_REMARK)
    return ax


def _as_text(text: str) -> str:
    """Two dollar signs would start mathematics."""
    return text.replace("$", r"\$")


def _style(k: int, count: int, first: int) -> dict[str, Any]:
    from matplotlib import colormaps

    place = first + k
    many = count > len(_COLOURS)
    colour = colormaps["viridis"](0.9 * k / count) if many else _COLOURS[place % len(_COLOURS)]
    dashes = "-" if many else _DASHES[place % len(_DASHES)]
    return {"color": colour, "marker": _MARKERS[place % len(_MARKERS)], "linestyle": dashes}


def _lay_out_x(ax: "Axes", curves: Curves) -> np.ndarray:
    """Set the ticks, and give each row's place on the axis."""
    from matplotlib.ticker import MaxNLocator

    if curves.x is None:
        ax.set_xticks([])
        return np.zeros(len(curves.table))
    column = curves.table[curves.x]
    if pd.api.types.infer_dtype(column.astype(object)) in ("integer", "floating"):
        values = column.to_numpy(dtype=float)
        spots = np.unique(values)
        if len(spots) <= 10:
            ax.set_xticks(spots, label_texts(spots))
        else:
            whole = bool((spots == spots.round()).all())
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))
        return values
    codes, levels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    texts = [_as_text(text) for text in label_texts(levels)]
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right"}
    ax.set_xticks(range(len(texts)), texts, **(slanted if len("".join(texts)) > 50 else {}))
    ax.set_xlim(-0.5, len(texts) - 0.5)
    return codes.astype(float)


def _draw_band(ax: "Axes", part: pd.DataFrame, style: dict[str, Any], alpha: float) -> None:
    ax.fill_between(part["_x"], part["lcl"], part["ucl"], color=style["color"], alpha=alpha, lw=0)
    line: dict[str, Any] = {**style, "marker": ""}
    ax.plot(part["_x"], part["estimate"], **line, lw=1.8)
    unsure = part[part["se"].isna()]
    _draw_hollow(ax, unsure.iloc[:: max(len(unsure) // 12, 1)], style)
    ax.margins(x=0)


def _draw_points(ax: "Axes", part: pd.DataFrame, style: dict[str, Any], joined: bool) -> None:
    sound, colour = part[part["se"].notna()], style["color"]
    if joined:
        ax.plot(part["_x"], part["estimate"], color=colour, lw=1, alpha=0.5)
    errors = np.abs(sound[["lcl", "ucl"]].to_numpy().T - sound["estimate"].to_numpy())
    ax.errorbar(sound["_x"], sound["estimate"], errors, fmt="none", color=colour, lw=1.3, capsize=3)
    # An empty line still gives the legend its entry; unclipped, it would stretch the layout.
    points: dict[str, Any] = {**style, "linestyle": "", "clip_on": sound.empty}
    ax.plot(sound["_x"], sound["estimate"], **points, ms=5.5)
    _draw_hollow(ax, part[part["se"].isna()], style)


def _draw_hollow(ax: "Axes", part: pd.DataFrame, style: dict[str, Any]) -> None:
    if len(part):
        hollow: dict[str, Any] = {**style, "linestyle": "", "label": "", "markerfacecolor": "white"}
        ax.plot(part["_x"], part["estimate"], **hollow, ms=6, clip_on=False, zorder=3)


def _annotate(ax: "Axes", curves: Curves, name: str) -> None:
    from matplotlib.lines import Line2D

    table = curves.table
    ax.set_xlabel(_as_text(curves.x or ""))
    ax.set_ylabel(_as_text(name))
    ax.autoscale(axis="y")
    low, high = ax.dataLim.intervaly  # of all that is drawn there
    if low >= 0 and high <= 1 and not (table["se"] > 0).any():  # or a boundary of 1e-11 fills it
        ax.set_ylim(0, 1)
    elif not curves.is_probability or high < 0.2:
        ax.set_ylim(bottom=0 if table["estimate"].min() >= 0 else None)
    elif low > 0.8:  # daily survival would be a line along the top
        ax.set_ylim(top=1)
    else:
        ax.set_ylim(0, 1)
    if curves.held:
        ax.set_title(_as_text(curves.held), loc="right", wrap=True, **_REMARK)
    # Listed by hand, as matplotlib would hide a label that starts with an underscore.
    handles = [x for x in ax.lines if x.get_gid() and not str(x.get_label()).startswith("_child")]
    if (unsure := table["se"].isna()).any():
        reasons = [
            x for x in ("boundary", "confounded") if table["note"][unsure].str.contains(x).any()
        ]
        label = f"no SE ({' or '.join(reasons) or 'not converged'})"
        handles.append(Line2D([], [], color="0.3", marker="o", mfc="white", ls="", label=label))
    if handles:
        many = len(handles) > 6
        beside: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "fontsize": "small",
        }
        legend = ax.legend(
            handles,
            [" "] * len(handles),
            title=_as_text(", ".join(curves.series)),
            frameon=False,
            ncols=1 + len(handles) // 17,
            **(beside if many else {}),
        )
        for text, handle in zip(legend.get_texts(), handles, strict=True):
            text.set_text(str(handle.get_label()))
