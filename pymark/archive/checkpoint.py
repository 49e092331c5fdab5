"""Keeping each fit of a set as it finishes, and resuming from those that were kept."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pymark.archive.checkpoint_folder import FITS, STUDY, Contents, shortfall
from pymark.archive.container import reading, write_archive
from pymark.archive.packing import digest
from pymark.archive.plain_tables import Plain
from pymark.archive.same_data import changed_columns, difference, read_alike_today, same_records
from pymark.archive.saved_fits import Archive, Saved, fit_to_plain, save
from pymark.archive.shelf import ShelfWriter
from pymark.archive.version1 import rounded_times
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.identity import identity, same_numbers
from pymark.design.statement import FormulaModel
from pymark.engine.search.solve import Solution
from pymark.errors import PymarkError, listing, warnings_to
from pymark.filesystem import as_path
from pymark.processing import ProcessedData


class Checkpoint:
    """Opens a checkpoint or starts one, and refuses one that belongs to other work.

    Args:
        settings: What else the fits depend on. An earlier fit as `initial` is given by its name.
        adjustments: Fields of `Saved`, such as `chat`, that alter no fit and so may change.

    Attributes:
        remarks: What the user must know of fits that could not be used.
    """

    def __init__(
        self, folder: Any, compiler: FormulaCompiler, settings: Plain, adjustments: Plain
    ) -> None:
        self.folder, self._compiler = as_path(folder, "checkpoint"), compiler
        self.remarks: list[str] = []
        self._fits: dict[Hashable, Saved] = {}
        self._writer: ShelfWriter | None = None
        if (self.folder / STUDY).exists():
            contents = Contents(self.folder)
            self._study = contents.study
            with warnings_to(lambda message: None):  # of models that were stated earlier
                unchanged = self._unchanged_data(contents)
                self._refuse_other_settings(settings)
                self._take_up(contents, unchanged)
        else:
            self._make_folder()
            digests = {name: digest(_as_floats(value)) for name, value in settings.items()}
            self._study = {"digests": digests, "inputs": [], "shelf": {}, "version1": None}
        earlier = self._study.get("adjustments")
        self._study["adjustments"] = adjustments
        usual = Saved._field_defaults
        if earlier is None or usual | earlier != usual | adjustments:
            self._write_study()

    def find(self, model: FormulaModel) -> tuple[FormulaModel, Solution] | None:
        """The kept solution of a model, with the spelling of it whose betas are in that order."""
        kept: Any = self._fits.get(identity(model.design))
        if kept is None:
            return None
        if kept.statement.design.parameter_names == model.design.parameter_names:
            return model, kept.solution
        return replace(kept.statement, title=model.name), kept.solution

    def keep(self, model: FormulaModel, solution: Solution) -> None:
        writer = ShelfWriter(self._writer or self._write_study())
        fit = fit_to_plain(Saved(model.name, model, solution), writer)
        content = {"study": digest(self._study["digests"]), "fit": fit, "shelf": writer.shelf}
        name = FITS.replace("*", digest(repr(identity(model.design)))[:24])
        write_archive(self.folder / name, {"kind": "checkpoint fit", **content})

    def _write_study(self) -> ShelfWriter:
        """Add this run's inputs to the earlier ones, which their fits still rest on."""
        writer, study = ShelfWriter(), self._study
        inputs = writer.plain([self._compiler.data, self._compiler.ddl])
        if inputs not in study["inputs"]:
            study["inputs"].append(inputs)
        study["shelf"] |= writer.shelf
        write_archive(self.folder / STUDY, {"kind": "checkpoint study", "study": study})
        self._writer = writer
        return writer

    def _take_up(self, contents: Contents, unchanged: list[ProcessedData]) -> None:
        """Restate each fit on this run's data, and keep those that still have their design."""
        superseded = {}
        for path, fit in contents.fits.items():
            stated: Any = fit.statement
            model = replace(stated, compiler=self._compiler)
            try:
                design = model.design
            except PymarkError:  # it uses a column that this run lacks
                continue
            if stated.design.data in unchanged and same_numbers(design, stated.design):
                key, fit = identity(design), fit._replace(statement=model)
                self._fits[key] = min(self._fits.get(key, fit), fit, key=shortfall)
            else:
                superseded[path] = fit
        if superseded:
            self._archive(superseded)
        for path in contents.faults:
            with contextlib.suppress(OSError):
                os.replace(path, path.with_name(f"unusable-{path.name}"))
        if names := [path.name for path in contents.faults]:
            self.remarks.append(
                f"Unusable in the checkpoint, so set aside and fitted again if in this set: "
                f"{listing(names, 3)}."
            )

    def _archive(self, superseded: dict[Path, Saved]) -> None:
        fits = list(superseded.values())
        name = digest([[fit.name, fit.solution.beta] for fit in fits])[:8]
        save(path := self.folder / f"superseded-{name}.pymark", Archive(True, fits, {}))
        for each in superseded:
            with reading(each):
                each.unlink()
        self.remarks.append(
            "No longer given the design or likelihood that they were fitted with, so moved to "
            f"{path} and fitted again if in this set: {listing([fit.name for fit in fits], 3)}."
        )

    def _unchanged_data(self, contents: Contents) -> list[ProcessedData]:
        """The earlier data that are this run's. Any other must be so but for a correction."""
        used: dict[ProcessedData, set[str]] = defaultdict(set)  # other columns may change
        for fit in contents.fits.values():
            design = fit.statement.design
            for block in design.blocks.values():
                used[design.data].update(block.groupings, *block.individual_variables.values())
        data, unchanged = self._compiler.data, []
        for earlier, ddl in contents.inputs:
            if same_records(earlier, data, used[earlier]):
                unchanged.append(earlier)
                changed = changed_columns(ddl, self._compiler.ddl)
                if changed and not (earlier is contents.version1_data and rounded_times(data)):
                    raise self._refusal("design data", f" They differ in {listing(changed, 3)}.")
            elif not read_alike_today(earlier, data, used[earlier]):
                where = difference(earlier, data, used[earlier])
                raise self._refusal("data", f" They differ in {where}.")
        return unchanged

    def _refuse_other_settings(self, settings: Plain) -> None:
        def is_same(name: str, value: Any) -> bool:
            earlier = self._study["digests"].get(name, digest(None))
            if self._study["version1"] and isinstance(value, str):
                return earlier != digest(None)  # of the fit's betas, whose last digits vary
            return earlier in (digest(_as_floats(value)), digest(value))

        if changed := [name for name, value in settings.items() if not is_same(name, value)]:
            raise self._refusal(listing(changed))

    def _refusal(self, what: str, detail: str = "") -> PymarkError:
        return PymarkError(
            f"The checkpoint {self.folder} was made with other {what}, so its fits cannot be "
            f"reused.{detail} Name a new checkpoint; `load` still opens this one."
        )

    def _make_folder(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PymarkError(
                f"The checkpoint {self.folder} cannot be made: {error.strerror}. A checkpoint is "
                "a folder; give a new name in a place where you can write."
            ) from error


def _as_floats(value: Any) -> Any:
    """A setting with 1, 1.0 and any sequence of them made alike."""
    if isinstance(value, Mapping):
        return {name: _as_floats(each) for name, each in value.items()}
    if value is None or isinstance(value, str):
        return value
    return [_as_floats(each) for each in value] if np.ndim(value) else float(value)
