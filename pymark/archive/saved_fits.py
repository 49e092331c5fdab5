"""Fits and sets of fits, to an archive and back."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pymark import limits
from pymark.archive.container import read_archive, reading, write_archive
from pymark.archive.plain_tables import Plain
from pymark.archive.shelf import ShelfReader, ShelfWriter, assemble, fields_of
from pymark.archive.stored_models import Compilers, model_fields, stored_model
from pymark.archive.version1 import Version1
from pymark.design.statement import Statement
from pymark.errors import PymarkError
from pymark.filesystem import as_path


class Saved(NamedTuple):
    """A fit as an archive holds it. `solution` is a `Solution`, or a posterior's `Draws`."""

    name: str
    statement: Statement
    solution: Any
    chat: float = 1.0
    npar: int | None = None
    level: float = 0.95
    ess: float | None = None


class Archive(NamedTuple):
    is_set: bool
    fits: Sequence[Saved]
    failures: Mapping[str, str]


def save(path: Any, archive: Archive) -> None:
    writer = ShelfWriter()
    content = {
        "kind": "set" if archive.is_set else "fit",
        "fits": [fit_to_plain(each, writer) for each in archive.fits],
        "failures": [list(failure) for failure in archive.failures.items()],
        "shelf": writer.shelf,
    }
    write_archive(as_path(path), content)


def restore(path: Path) -> Archive:
    content = read_archive(path)
    with reading(path):
        if content["kind"] not in ("fit", "set"):
            raise PymarkError("It is one file of a checkpoint. Load the checkpoint's folder.")
        limits.MODELS.check(len(content["fits"]))
        fits = _version1_fits(content) if content["version"] == 1 else _fits(content)
        if content["kind"] == "fit" and len(fits) != 1:
            raise ValueError(f"it holds {len(fits)} fits in place of one")
        failures = {str(name): str(reason) for name, reason in content["failures"]}
        return Archive(content["kind"] == "set", fits, failures)


def _fits(content: Plain) -> list[Saved]:
    reader, written_by = ShelfReader(content["shelf"]), content["written_by"]
    compilers: Compilers = {}
    return [fit_from_plain(each, reader, compilers, written_by) for each in content["fits"]]


def _version1_fits(content: Plain) -> list[Saved]:
    earlier = Version1(content["data"], content["design_data"])
    return [
        _checked(Saved(x["name"], *earlier.fit(x, content["written_by"]), x["chat"], x["npar"]))
        for x in content["fits"]
    ]


def fit_to_plain(fit: Saved, writer: ShelfWriter) -> Plain:
    return writer.plain(fields_of(fit, "statement") | {"model": model_fields(fit.statement)})


def fit_from_plain(plain: Plain, reader: ShelfReader, compilers: Compilers, by: str) -> Saved:
    fields = reader.value(plain)
    statement = stored_model(fields.pop("model"), compilers, by)
    fit = assemble(Saved, fields | {"statement": statement})
    n_betas = len(statement.design.beta_names)
    if fit.solution.beta.shape[-1] != n_betas:
        raise ValueError(f"beta has the shape {fit.solution.beta.shape} for {n_betas} betas")
    return _checked(fit)


def _checked(fit: Saved) -> Saved:
    chat, npar, ess = float(fit.chat), fit.npar, fit.ess
    is_count = npar is None or (isinstance(npar, int) and 0 <= npar < 1e15)
    if not (0 < chat < np.inf and is_count and 0 < fit.level < 1 and (ess is None or ess > 0)):
        raise ValueError(f"chat is {chat}, npar is {npar}, level is {fit.level} and ess is {ess}")
    return fit._replace(name=str(fit.name), chat=chat)
