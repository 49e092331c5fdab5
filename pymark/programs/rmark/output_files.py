"""The .out and .vcv files, laid out as RMark reads them."""

import re
import struct
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from pymark.archive.container import release
from pymark.programs.rmark.report import Report, Table

# RMark searches the whole file for these, so no name, label or message may hold one.
_SOUGHT = re.compile(
    r"effective sample size|-2logl \{|number of estimated|deviance degrees|aic(?=c)|\} =|proc stop"
    r"|(?:logit|log|sin|identity|specific) link|real function|variable *(?=value)|attempted order",
    re.IGNORECASE,
)
_COLUMNS = ("Estimate", "Standard Error", "Lower", "Upper")
_LABEL_END = 26  # the column at which the label of a beta ends; that of a real has one more
_ORDER_LINE = 25

_release = cache(release)


def out_file(report: Report, conventions: str, messages: list[str]) -> bytes:
    model = f"{{ {_harmless(report.name)} }}"
    statistics = {
        "DEVIANCE": report.deviance,  # first, as RMark takes the first line with that word
        "DEVIANCE Degrees of Freedom": report.deviance_df,
        "-2logL": report.neg2lnl,
        "Number of Estimated Parameters": report.npar,
        "AICc": report.aicc,
    }
    lines = [f" Conventions: {conventions}", "", f" Effective Sample Size = {_number(report.ess)}"]
    lines += [f" {name} {model} = {_number(value)}" for name, value in statistics.items()]
    lines += _paragraphs(messages)
    lines += ["", f" {report.link.upper()} Link Function Parameters of {model}"]
    lines += _rows(report.betas, _LABEL_END)
    lines += ["", f" Real Function Parameters of {model}", *_covariates(report.covariates)]
    lines += _rows(report.reals, _LABEL_END + 1)
    for table in report.derived:
        lines += ["", f" Derived {table.title} of {model}", *_rows(table, _LABEL_END + 1)]
    if len(report.order):
        lines += ["", " Attempted ordering of parameters by estimatibility:"]
        for start in range(0, len(report.order), _ORDER_LINE):
            lines.append("".join(f" {k + 1:3d}" for k in report.order[start : start + _ORDER_LINE]))
    return _with_heading([*lines, "", " proc stop;"])


def refusal_file(reason: str) -> bytes:
    return _with_heading(_paragraphs(reason.splitlines()))


def _with_heading(lines: Iterable[str]) -> bytes:
    heading = f" pymark {_release()}, standing in for Program MARK. MARK itself was not run."
    return "\n".join([heading, *lines, ""]).encode("ascii")


def _harmless(text: str) -> str:
    """In ASCII, which R reads in any locale, and with nothing that RMark would take for its own."""
    letters = (
        each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each)
    )
    text = re.sub(r"[^ -~]|#", "?", " ".join("".join(letters).split()))
    return _SOUGHT.sub(lambda x: x[0].replace(" ", "-") if " " in x[0] else f"{x[0]}-", text)


def _paragraphs(messages: list[str]) -> Iterator[str]:
    for message in messages:
        yield ""
        yield from textwrap.wrap(
            _harmless(message), 100, initial_indent=" * ", subsequent_indent="   "
        )


def _number(value: float) -> str:
    """As many digits as fit in 15 characters: RMark works the reals out again from these."""
    if not np.isfinite(value):
        return "NA" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    return next(text for digits in range(12, 0, -1) if len(text := f"{value:.{digits}g}") <= 15)


def _rows(table: Table, width: int) -> Iterator[str]:
    yield " " * width + "".join(name.rjust(16) for name in _COLUMNS)
    for k, (label, numbers) in enumerate(zip(table.labels, table.numbers, strict=True)):
        start = f" {k + 1:4d}:{_harmless(label)}"[:width].ljust(width)
        cells = "".join(_number(each).rjust(16) for each in numbers.tolist())
        yield f"{start}{cells}  {table.notes[k]}".rstrip()


def _covariates(values: dict[str, float]) -> Iterator[str]:
    if values:
        names = [_harmless(name) for name in values]
        width = max(len("Variable"), *map(len, names))
        yield f"    {'Variable':{width}}{'Value':>16}"
        yield f"    {'-' * width} {'-' * 15}"
        for name, value in zip(names, values.values(), strict=True):
            yield f"    {name:{width}}{_number(value):>16}"


def vcv_file(report: Report) -> bytes:
    """Fortran's records: each stands between two copies of its length."""
    sizes = [len(table.numbers) for table in report.derived]
    betas = report.betas
    if not betas.labels:  # RMark cannot read a file of no betas
        betas = betas._replace(numbers=np.zeros((1, 4)), root=np.zeros((1, 1)))
    counts = (len(betas.numbers), len(report.reals.numbers), report.n_groups)
    records = [b"BINARY  " + struct.pack("<4i", *counts, max(sizes, default=0))]
    records += [*_records("BETA", betas), *_records("REAL", report.reals)]
    for place, (table, size) in enumerate(zip(report.derived, sizes, strict=True), 1):
        name = f"DERIVED{place if place > 1 else ' '}"[:8]
        records += [name.encode() + struct.pack("<i", size), *_records("DERV", table)]
    lengths = (struct.pack("<i", len(each)) for each in records)
    return b"".join(length + each + length for length, each in zip(lengths, records, strict=True))


def _records(kind: str, table: Table) -> Iterator[bytes]:
    names = [f"{kind} {column}" for column in ("PAR", "SE ", "LCI", "UCI")]
    names += [f"ROW{k + 1:5d}"[:8] for k in range(len(table.numbers))]
    rows = np.vstack([table.numbers.T, table.root @ table.root.T]).astype("<f8")
    for name, row in zip(names, rows, strict=True):
        yield name.encode() + row.tobytes()
