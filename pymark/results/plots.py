"""Figures of estimates with their intervals: the panels, the axes and the legend."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pymark.errors import PymarkError
from pymark.results import strokes
from pymark.results.averaging import Ensemble
from pymark.results.curves import NAME, TIMES, Curves, find_curves, label_texts
from pymark.results.intervals import percent
from pymark.results.row_labels import codes_of
from pymark.results.series import TRANSITION, count, panel_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

Names = str | Sequence[str]
Panels = Names | Literal[False] | None

_REMARK: dict[str, Any] = {"fontsize": "small", "color": "0.35"}
_MOST_ENTRIES_WITHIN = 6  # of a legend
_MOST_BARS_AROUND = 60  # that leave room for one
_FEW_SESSIONS = 8


def plot(
    ensemble: Ensemble,
    name: Names,
    x: str | None = None,
    by: Names | None = None,
    at: Mapping[str, Any] | None = None,
    derived: bool | None = None,
    ax: "Axes | FigureBase | None" = None,
    panels: Panels = None,
) -> "Axes":
    """The figure that `Fit.plot` describes, of one fit or of an average."""
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

    if ax is not None and not isinstance(ax, Axes | FigureBase):
        raise PymarkError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or a Figure.")
    if isinstance(ax, Axes) and panels is not None and panels is not False and len(panels):
        raise PymarkError("Panels do not fit on one Axes. Give a Figure as `ax`, or leave it out.")
    curves = find_curves(
        ensemble, name, x, by, at, derived, False if isinstance(ax, Axes) else panels
    )
    parts = _split(curves.table, curves.panels)
    if isinstance(ax, Axes):
        axes = [ax]
    elif ax is not None:
        axes = _add_panels(ax, parts, curves)
    else:
        import matplotlib.pyplot as plt

        axes = _add_panels(figure := plt.figure(layout="constrained"), parts, curves)
        figure.set_size_inches(usual_size(axes[0]))
    lines = _draw(axes, curves)
    quantity = (name if isinstance(name, str) else "estimate") + " (model average)" * (
        len(ensemble.fits) > 1
    )
    remark = f"{percent(ensemble.level)} intervals" + "; fixed values left out" * curves.left_out
    if curves.panels:
        _annotate_panels(axes, parts, curves, lines, quantity, remark)
    else:
        _annotate(axes[0], curves, quantity, remark)
    return axes[0]


def usual_size(ax: "Axes") -> tuple[float, float]:
    """In inches, of a figure with the grid of panels that these Axes are in."""
    grid = ax.get_gridspec()
    rows, columns = grid.get_geometry() if grid else (1, 1)
    if rows == columns == 1:
        return 6, 4
    return max(7.5, 2.1 * columns + 1), 1.7 * rows + 1.5


def _as_text(text: str) -> str:
    """Two dollar signs would start mathematics."""
    return text.replace("$", r"\$")


def _split(table: pd.DataFrame, names: Sequence[str]) -> list[pd.DataFrame]:
    by: Any = list(names) or np.zeros(len(table))
    return [part for _, part in table.groupby(by, observed=True, dropna=False)]


def _add_panels(figure: "FigureBase", parts: list[pd.DataFrame], curves: Curves) -> list["Axes"]:
    rows, columns = np.array(_places(parts, curves)).T
    whole: Any = figure.figure  # of which it may be a part
    if whole.get_layout_engine() is None and not whole.axes:
        whole.set_layout_engine("constrained")
    grid = figure.add_gridspec(rows.max() + 1, columns.max() + 1)
    # Small populations would be flat lines on the scale of a large one.
    tops = [part["estimate"].abs().max() for part in parts]
    one_scale = curves.is_probability or max(tops) <= 5 * min(tops)
    axes: list[Axes] = []
    for row, column in zip(rows, columns, strict=True):
        first = next(iter(axes), None)
        ax = figure.add_subplot(
            grid[row, column], sharex=first, sharey=first if one_scale else None
        )
        ax.spines[["top", "right"]].set_visible(False)
        if curves.panels:
            ax.tick_params(
                labelsize="small",
                labelbottom=not ((columns == column) & (rows == row + 1)).any(),
                labelleft=not (one_scale and ((rows == row) & (columns == column - 1)).any()),
            )
        axes.append(ax)
    return axes


def _places(parts: list[pd.DataFrame], curves: Curves) -> list[tuple[int, int]]:
    """The row and column of each panel. The last label runs across, if that fills the grid."""
    table, n = curves.table, len(parts)
    if len(units := panel_units(curves.panels)) > 1:
        down, across = [name for unit in units[:-1] for name in unit], list(units[-1])
        shape = count(table, down), count(table, across)
        if max(shape) <= 5 and n > 0.75 * shape[0] * shape[1]:
            row, column = (
                table.groupby(names, observed=True, dropna=False).ngroup()
                for names in (down, across)
            )
            return [(row[part.index[0]], column[part.index[0]]) for part in parts]
    width = {4: 2, 5: 3, 6: 3, 9: 3}.get(n, min(n, 4 if n <= 24 else 6))
    if units == [TRANSITION] and n > 4:  # a row for each origin, if they are equally long
        moves = table.groupby("stratum", observed=True)["tostratum"].nunique()
        width = moves.max() if 1 < moves.min() == moves.max() <= 6 else width
    return [divmod(k, width) for k in range(n)]


def _draw(axes: list["Axes"], curves: Curves) -> list["Line2D"]:
    """Draw every series, in the same style in each panel, and give a line of each style."""
    table = curves.table.assign(_x=_lay_out_x(axes[0], curves)).sort_values("_x", kind="stable")
    styled = _split(table, curves.series)
    labels = _labels(styled, curves.series, in_words=bool(curves.panels))
    table["_style"] = pd.concat(pd.Series(k, part.index) for k, part in enumerate(styled))
    table["_session"] = codes_of(table["session"]) if _in_sessions(curves) else 0
    form: strokes.Form = "band" if curves.continuous else "points"
    if curves.x in TIMES and not curves.continuous:
        form = strokes.form_over_time(_split(table, [*curves.panels, *curves.series]))
    spots = np.unique(table["_x"])
    gap = np.diff(spots).min() if len(spots) > 1 else 1.0
    size = strokes.SMALL if len(spots) > (10 if curves.panels else 25) else strokes.LARGE
    first = len({line.get_gid() for line in axes[0].lines} - {None})  # series that are there
    lines = {}
    for ax, panel in zip(axes, _split(table, curves.panels), strict=True):
        parts = _split(panel, ["_style"])
        apart = gap * panel["_x"].duplicated().any()
        for place, part in enumerate(parts):
            k = part["_style"].iloc[0]
            style = strokes.style_of(k, len(styled), first)
            style |= {"label": labels[k], "gid": f"series{first + k}"}
            pen = strokes.Pen(style, place, len(parts), apart, size)
            lines[k] = strokes.draw(ax, part, form, pen)
    for ax in axes:
        _lay_out_y(ax, curves)
    return [lines[k] for k in sorted(lines)]


def _labels(parts: list[pd.DataFrame], names: list[str], in_words: bool) -> list[str]:
    """What tells each part from the others. `in_words`, it needs no heading."""
    columns = []
    for unit in panel_units(names) if in_words else [(name,) for name in names]:
        name, values = unit[-1], [part[unit[-1]].iloc[0] for part in parts]
        texts = label_texts(values)
        if unit == TRANSITION:
            origins = label_texts(part[unit[0]].iloc[0] for part in parts)
            texts = [f"{a} → {b}" for a, b in zip(origins, texts, strict=True)]
        elif in_words and set(texts) in ({"0", "1"}, {"False", "True"}) and name not in TRANSITION:
            is_flag = not isinstance(parts[0][name].dtype, pd.CategoricalDtype)
            texts = [f"{'not ' * (not x)}{name}" if is_flag else f"{name} = {x}" for x in values]
        elif in_words and name != NAME:
            texts = [f"{name} = {text}" for text in texts]
        columns.append(["" if pd.isna(x) else text for x, text in zip(values, texts, strict=True)])
    return [_as_text(", ".join(x[k] for x in columns if x[k])) for k in range(len(parts))]


def _in_sessions(curves: Curves) -> bool:
    return curves.x == "occasion" and "session" in curves.table


def _names_sessions(curves: Curves) -> bool:
    """The 37th occasion of a long study means less to a reader than its year."""
    return _in_sessions(curves) and curves.table["session"].nunique() > _FEW_SESSIONS


def _x_label(curves: Curves) -> str:
    if _names_sessions(curves):
        return "occasions of each session"
    return "" if curves.x in (None, NAME) else _as_text(str(curves.x))


def _lay_out_x(ax: "Axes", curves: Curves) -> np.ndarray:
    """Set the ticks, and give each row's place on the axis."""
    from matplotlib.ticker import MaxNLocator

    if curves.x is None:
        ax.set_xticks([])
        return np.zeros(len(curves.table))
    column, room = curves.table[curves.x], 28 if curves.panels else 55  # in characters
    kind = pd.api.types.infer_dtype(column.astype(object))
    if kind in ("integer", "floating", "mixed-integer-float"):
        values = column.to_numpy(dtype=float)
        texts = label_texts(spots := np.unique(values))
        longest = max(map(len, texts)) + 1
        if _names_sessions(curves):
            starts = curves.table.groupby("session", observed=True)[curves.x].min()
            ax.set_xticks(starts, minor=True)
            texts = label_texts(starts.index)
            every = 1 + (sum(map(len, texts)) + 3 * len(texts)) // room
            ax.set_xticks(starts.iloc[::every], texts[::every])
        elif len(spots) <= 10 and (np.diff(spots) * room >= longest * np.ptp(spots)).all():
            ax.set_xticks(spots, texts)
        else:
            # Left to itself, matplotlib leaves room for four digits.
            most: Any = "auto" if longest <= 5 else max(room // (longest + 2), 3)
            whole = bool((spots == spots.round()).all())
            ax.xaxis.set_major_locator(MaxNLocator(most, integer=whole, steps=[1, 2, 5, 10]))
            _in_plain_digits(ax.xaxis)
        return values
    codes, levels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    texts = [_as_text(text) for text in label_texts(levels)]
    ax.set_xticks(range(len(texts)), texts)
    if len("".join(texts)) > room - 5:
        for each in ax.get_shared_x_axes().get_siblings(ax) if curves.panels else [ax]:
            each.set_xticks(range(len(texts)), texts, rotation=40, ha="right")
    ax.set_xlim(-0.5, len(texts) - 0.5)
    return codes.astype(float)


def _in_plain_digits(axis: Any) -> None:
    """Day 41654 is otherwise written as 4.0, with +4.165e4 in a corner."""
    from matplotlib.ticker import ScalarFormatter

    if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)
        formatter.set_powerlimits((-7, 10))


def _lay_out_y(ax: "Axes", curves: Curves) -> None:
    table = curves.table
    _in_plain_digits(ax.yaxis)
    ax.autoscale(axis="y")
    sharing = ax.get_shared_y_axes().get_siblings(ax) if curves.panels else [ax]
    drawn = np.array([each.dataLim.intervaly for each in sharing])
    low, high = drawn.min(), drawn.max()
    if low >= 0 and high <= 1 and not (table["se"] > 0).any():  # or a boundary of 1e-11 fills it
        ax.set_ylim(0, 1)
    elif not curves.is_probability or high < 0.2:
        ax.set_ylim(bottom=0 if table["estimate"].min() >= 0 else None)
    elif low > 0.8:  # daily survival would be a line along the top
        ax.set_ylim(top=1)
    else:
        ax.set_ylim(0, 1)


def _annotate(ax: "Axes", curves: Curves, quantity: str, remark: str) -> None:
    ax.set(xlabel=_x_label(curves), ylabel=_as_text(quantity))
    ax.set_title(remark.replace("; ", ";\n") if curves.held else remark, loc="left", **_REMARK)
    if curves.held:
        ax.set_title(_as_text(curves.held), loc="right", wrap=True, **_REMARK)
    lines = [x for x in ax.lines if x.get_gid() and not str(x.get_label()).startswith("_child")]
    title = _as_text(", ".join(name for name in curves.series if name != NAME))
    marks = strokes.key_to_marks(curves.table)
    bars = sum(len(each.get_paths()) for each in ax.collections)
    if not lines + marks:
        return
    if len(lines + marks) <= _MOST_ENTRIES_WITHIN and bars <= _MOST_BARS_AROUND:
        legend = _legend(ax, lines + marks, title=title)
        if not _covers_a_bar(legend, ax):
            return
    _legend_beside(ax, lines + strokes.key_to_marks(curves.table, "\n"), title)


def _covers_a_bar(legend: "Legend", ax: "Axes") -> bool:
    """In choosing the best place, matplotlib overlooks error bars."""
    from matplotlib.collections import LineCollection

    box = legend.get_window_extent().transformed(ax.transData.inverted())
    bars = [each for each in ax.collections if isinstance(each, LineCollection)]
    return any(path.intersects_bbox(box, filled=False) for x in bars for path in x.get_paths())


def _legend_beside(ax: "Axes", lines: list["Line2D"], title: str) -> None:
    """Within the place of the Axes, which give way, so that it covers no neighbour."""
    place: Any = ax.get_subplotspec()
    box = place.get_position(ax.figure) if place else ax.get_position()
    for points in (8.5, 7, 6):
        rows = max(int(ax.bbox.height / ax.figure.dpi * 72 / (1.5 * points)) - 1, 4)
        legend = _legend(
            ax,
            lines,
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + (len(lines) - 1) // rows,
            fontsize=points,
            title_fontsize=points,
        )
        taken = 1.08 * legend.get_window_extent().width / ax.figure.bbox.width
        if taken < 0.4 * box.width:
            break
    if ax.figure.figure.get_layout_engine() is None:
        ax.set_position((box.x0, box.y0, max(box.width - taken, 0.25 * box.width), box.height))
        ax.set_in_layout(True)


def _annotate_panels(
    axes: list["Axes"],
    parts: list[pd.DataFrame],
    curves: Curves,
    lines: list["Line2D"],
    quantity: str,
    remark: str,
) -> None:
    figure = axes[0].figure
    for ax, title in zip(axes, _labels(parts, curves.panels, in_words=True), strict=True):
        ax.set_title(title.replace(", ", "\n") if len(title) > 20 else title, fontsize="medium")
    figure.supxlabel(_x_label(curves), fontsize="medium")
    figure.supylabel(_as_text(quantity), fontsize="medium")
    remarks = "; ".join(filter(None, [remark, _as_text(curves.held)]))
    figure.suptitle(remarks, x=0.01, ha="left", wrap=True, **_REMARK)
    lines = lines * bool(curves.series) + strokes.key_to_marks(curves.table, "\n")
    if lines:
        _legend(figure, lines, loc="outside right center", fontsize="small")


def _legend(owner: "Axes | FigureBase", lines: list["Line2D"], **options: Any) -> "Legend":
    # The texts are set by hand, as matplotlib would hide one that starts with an underscore.
    legend = owner.legend(lines, [" "] * len(lines), frameon=False, **options)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(str(line.get_label()))
    return legend
