"""A fit in brief, for a terminal and for a notebook."""

import html
import textwrap
from collections import Counter

import numpy as np

from pymark.errors import listing
from pymark.results.estimates import Estimates
from pymark.results.fitted_model import FittedModel
from pymark.results.individual_covariates import individual_covariates
from pymark.results.intervals import percent
from pymark.results.row_labels import Labels, real_name, rounded_apart

_WIDTH = 96
_LONGEST_NAME = 42
_MOST_BETAS, _MOST_VALUES = 30, 10  # rows in all, and rows for each parameter

Rows = list[tuple[str, list[str]]]  # each a name and its cells; a remark has no cells


def as_text(fit: FittedModel) -> str:
    parts = ["\n".join(_wrapped(line) for line in _heading(fit))]
    for title, rows in _sections(fit).items():
        short = _shortened([name for name, cells in rows if cells])
        named = [(short.get(name, name), cells) for name, cells in [(title, _headings(fit)), *rows]]
        full = [[name, *cells] for name, cells in named if cells]
        first, *widths, _ = (max(map(len, column)) for column in zip(*full, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths), *cells[-1:]]).rstrip()
            for name, cells in named
        ]
        parts.append("\n".join(lines))
    if remarks := _remarks(fit):
        parts.append("\n".join(_wrapped(f"{kind}: {text}") for kind, text in remarks))
    return "\n\n".join(parts)


def as_html(fit: FittedModel) -> str:
    def row(name: str, cells: list[str], tag: str) -> str:
        span = "" if cells else f' colspan="{len(_headings(fit)) + 1}"'
        rest = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
        return f'<tr><{tag}{span} style="text-align:left">{html.escape(name)}</{tag}>{rest}</tr>'

    name, *facts = map(html.escape, _heading(fit))
    parts = [f"<p><b>{name}</b><br>{'<br>'.join(facts)}</p>"]
    for title, rows in _sections(fit).items():
        head, body = row(title, _headings(fit), "th"), "".join(row(*each, "td") for each in rows)
        parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
    parts += ["<p><b>{}:</b> {}</p>".format(*map(html.escape, each)) for each in _remarks(fit)]
    # These classes keep a notebook from reading dollar signs in labels as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _heading(fit: FittedModel) -> list[str]:
    scores = [*fit.scores, f"{percent(fit.level)} intervals"]
    scores += ["NOT CONVERGED"] * (not fit.converged)
    return [fit.name, repr(fit.data)[1:-1], "   ".join(scores)]


def _headings(fit: FittedModel) -> list[str]:
    return [*fit.betas.COLUMNS, ""]


def _sections(fit: FittedModel) -> dict[str, Rows]:
    names = fit.design.beta_names
    betas = _rows(fit, {}, fit.betas, names, _MOST_BETAS, "fit.beta")
    terms = [term.name for term in fit.design.random]
    spreads = _rows(fit, {}, fit.spreads, terms, _MOST_BETAS, "fit.random")
    sections = {"Betas": betas, "Standard deviations": spreads}
    sections |= {"Real parameters": [], "Derived values": []}
    for name, (labels, estimates) in fit.reals.items():
        sections["Real parameters"] += _rows(fit, labels, estimates, name, _MOST_VALUES, "fit.real")
    for name, (labels, estimates) in fit.derived.items():
        if set(fit.data.groups.variables) - {"group"}:
            labels = {x: labels[x] for x in labels if x != "group"}  # its variables say the same
        source = f"fit.derived[{name!r}]"
        sections["Derived values"] += _rows(fit, labels, estimates, name, _MOST_VALUES, source)
    return {title: rows for title, rows in sections.items() if rows}


def _rows(
    fit: FittedModel,
    labels: Labels,
    estimates: Estimates,
    name: str | list[str],
    most: int,
    source: str,
) -> Rows:
    """A row for each estimate, or for the first few if there are more than `most`."""
    shown = len(estimates) if len(estimates) <= most else most * 3 // 5
    first = estimates.take(slice(shown))
    numbers = np.column_stack(list(first.columns(fit.level).values()))
    # A continuous design covariate is a label too, and needs few digits to be recognised.
    labels = {x: rounded_apart(column[:shown].tolist(), 7) for x, column in labels.items()}
    rows = []
    for k in range(shown):
        cells = [_number(value) for value in numbers[k]] + [first.status[k]]
        if first.fixed[k]:
            cells[1:] = [""] * (len(cells) - 2) + ["fixed"]
        own = {x: column[k] for x, column in labels.items()}
        title = real_name(name, own) if isinstance(name, str) else name[k]
        rows.append((title, cells))
    if shown < len(estimates):
        rows.append((f"... and {len(estimates) - shown} more in {source}", []))
    return rows


def _remarks(fit: FittedModel) -> list[tuple[str, str]]:
    blocks = fit.design.blocks.values()
    notes = list(fit.design.notes)
    if stated := {f"{k} = {x:g}": k for block in blocks for k, x in block.reported_at.items()}:
        notes.insert(0, f"Real parameters are at {listing(stated)}, as are derived values.")
    elif held := dict.fromkeys(
        name for block in blocks for name in individual_covariates(block, fit.data)
    ):
        notes.insert(0, f"Real parameters are at the mean of {listing(held)}.")
    groupings = [name for block in blocks for name in block.groupings]
    groupings += [fit.data.model.history.unit] * any(term.per_animal for term in fit.design.random)
    if groupings:
        notes.append(f"Real parameters are for a typical {listing(dict.fromkeys(groupings))}.")
    return [
        *((f"Prior of {name}", text) for name, text in fit.priors.items()),
        *(("Note", text) for text in notes),
        *(("Warning", text) for text in fit.warnings),
    ]


def _number(value: float) -> str:
    size = abs(value)
    if np.isnan(value):
        return ""
    if size >= 1e7 or 1e-9 < size < 1e-3:
        return f"{value:.2e}"
    return f"{value:.4f}" if size < 100 else f"{value:.2f}" if size < 1e5 else f"{value:.0f}"


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _shortened(names: list[str]) -> dict[str, str]:
    """Each name within its column: first without the names of its labels, then without a middle;
    but neither where it would then look like another."""
    short = {name: _printable(name) for name in names}
    for shorten in (_without_label_names, _without_middle):
        tried = {name: shorten(x) if len(x) > _LONGEST_NAME else x for name, x in short.items()}
        counts = Counter(tried.values())
        short |= {name: x for name, x in tried.items() if counts[x] == 1}
    return short


def _without_label_names(name: str) -> str:
    stem, bracket, cell = name.partition("[")
    return stem + bracket + " ".join(word.split("=", 1)[-1] for word in cell.split(" "))


def _without_middle(name: str) -> str:
    half = _LONGEST_NAME // 2 - 2
    return f"{name[:half]}...{name[-half:]}"


def _wrapped(text: str) -> str:
    return textwrap.fill(_printable(text), _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
