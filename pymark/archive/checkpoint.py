"""A folder that keeps each fit of a set as it finishes: one archive of the study, one a fit."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pymark.archive.container import read_archive, reading, write_archive
from pymark.archive.packing import digest
from pymark.archive.plain_tables import Plain
from pymark.archive.same_data import changed_columns, same_records
from pymark.archive.saved_fits import Archive, Saved, fit_from_plain, fit_to_plain, save
from pymark.archive.shelf import ShelfReader, ShelfWriter
from pymark.archive.stored_models import Compilers
from pymark.archive.version1 import Version1, rounded_times
from pymark.data.conventions import FIRST_RELEASE
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.identity import identity, same_numbers
from pymark.design.statement import FormulaModel
from pymark.engine.search.solve import Solution
from pymark.errors import PymarkError, listing, warn, warnings_to
from pymark.filesystem import as_path
from pymark.processing import ProcessedData, process_data

STUDY = "study.pymark"
_FITS = "fit-*.pymark"


class _Contents:
    """What a checkpoint's folder holds.

    Attributes:
        study: The content of its study, as the present version has it.
        inputs: The data and design data of each run that added to it, in order.
        fits, faults: By file, the sound fits, and what is wrong with the others.
    """

    def __init__(self, folder: Path) -> None:
        content = read_archive(folder / STUDY)
        with reading(folder / STUDY):
            self.study = _upgraded(content) if content["version"] == 1 else content["study"]
            self._name = digest(self.study["digests"])
            self._reader = ShelfReader(self.study["shelf"])
            self.inputs = [tuple(each) for each in self._reader.value(self.study["inputs"])]
            self.version1_data = None
            if earlier := self.study["version1"]:
                self._version1 = Version1([earlier["data"]], [earlier["design_data"]])
                self.version1_data = self._version1.data[0]
                self.inputs.insert(0, (self.version1_data, self._version1.design_data[0]))
            latest = self.inputs[-1][0]
            for (
                data,
                _,
            ) in self.inputs:  # so that fits from before and after a correction rank alike
                vars(data).update(ess=latest.ess, saturated=latest.saturated)
        self._compilers: Compilers = {}
        self.fits: dict[Path, Saved] = {}
        self.faults: dict[Path, str] = {}
        for path in sorted(folder.glob(_FITS)):
            try:
                self.fits[path] = self._fit(path)
            except PymarkError as error:
                self.faults[path] = str(error)

    def _fit(self, path: Path) -> Saved:
        content = read_archive(path)
        with reading(path):
            if content.get("study") != self._name:
                raise PymarkError("It is from another checkpoint.")
            if content["version"] == 1:
                statement, solution = self._version1.fit(content, content["written_by"])
                fit = Saved(statement.name, statement, solution)
            else:
                reader = ShelfReader(content["shelf"], self._reader)
                fit = fit_from_plain(content["fit"], reader, self._compilers, content["written_by"])
            return fit._replace(**self.study["adjustments"])


def _upgraded(study: Plain) -> Plain:
    """A study of version 1 keeps its data as they were, for the fits that rest on them."""
    return {
        "digests": study["digests"],
        "adjustments": {"chat": float(study["chat"])},
        "inputs": [],
        "shelf": {},
        "version1": {name: study[name] for name in ("data", "design_data")},
    }


def restore_checkpoint(folder: Path) -> Archive:
    """The fits that a checkpoint holds so far, each model once."""
    if not (folder / STUDY).exists():
        raise PymarkError(f"{folder} is a folder, but no checkpoint. Give the name of an archive.")
    contents = _Contents(folder)
    if faults := contents.faults:
        warn(
            f"Left out of the set, so the weights are those of the others: "
            f"{listing([path.name for path in faults], 3)}. {next(iter(faults.values()))}"
        )
    best: dict[Hashable, Saved] = {}
    for fit in contents.fits.values():
        key = identity(fit.statement.design)
        best[key] = min(best.get(key, fit), fit, key=_rank)
    return Archive(True, list(best.values()), {})


def _rank(fit: Saved) -> tuple[bool, float]:
    return not fit.solution.stationary, round(fit.solution.neg2lnl, 6)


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
            contents = _Contents(self.folder)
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
        if (
            earlier is None
            or Saved._field_defaults | earlier != Saved._field_defaults | adjustments
        ):
            self._write_study()

    def find(self, model: FormulaModel) -> tuple[FormulaModel, Solution] | None:
        """The kept solution of a model, with the spelling of it whose betas are in that order."""
        kept: Any = self._fits.get(identity(model.design))
        if kept is None:
            return None
        if kept.statement.design.beta_names == model.design.beta_names:
            return model, kept.solution
        return replace(kept.statement, title=model.name), kept.solution

    def keep(self, model: FormulaModel, solution: Solution) -> None:
        writer = ShelfWriter(self._writer or self._write_study())
        fit = fit_to_plain(Saved(model.name, model, solution), writer)
        content = {"study": digest(self._study["digests"]), "fit": fit, "shelf": writer.shelf}
        name = _FITS.replace("*", digest(repr(identity(model.design)))[:24])
        write_archive(self.folder / name, {"kind": "checkpoint fit", **content})

    def _write_study(self) -> ShelfWriter:
        """Add this run's inputs to the earlier ones, which their fits still rest on."""
        writer, study = ShelfWriter(), self._study
        if (inputs := writer.plain([self._compiler.data, self._compiler.ddl])) not in study[
            "inputs"
        ]:
            study["inputs"].append(inputs)
        study["shelf"] |= writer.shelf
        write_archive(self.folder / STUDY, {"kind": "checkpoint study", "study": study})
        self._writer = writer
        return writer

    def _take_up(self, contents: _Contents, unchanged: list[ProcessedData]) -> None:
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
                self._fits[key] = min(self._fits.get(key, fit), fit, key=_rank)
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

    def _unchanged_data(self, contents: _Contents) -> list[ProcessedData]:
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
                if changed and not (earlier is contents.version1_data and rounded_times(earlier)):
                    raise self._refusal("design data", f" They differ in {listing(changed, 3)}.")
            elif not _read_alike_today(earlier, data, used[earlier]):
                where = _difference(earlier, data, used[earlier])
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


def _read_alike_today(earlier: ProcessedData, data: ProcessedData, columns: set[str]) -> bool:
    """Whether they differ only by a correction that has been made since."""
    arguments = dict(earlier.arguments)
    if arguments["conventions"] == FIRST_RELEASE:
        arguments["conventions"] = data.arguments["conventions"]
    try:
        return same_records(process_data(earlier.source, **arguments), data, columns)
    except PymarkError:
        return False


def _difference(earlier: ProcessedData, data: ProcessedData, columns: set[str]) -> str:
    if (groups := earlier.study.group_labels) != data.study.group_labels:
        return f"their groups, which were {listing(groups)} in that order"
    if same_records(earlier, data):
        return f"the covariates ({listing(sorted(columns), 5)})"
    return "their histories, times, model type or conventions"


def _as_floats(value: Any) -> Any:
    """A setting with 1, 1.0 and any sequence of them made alike."""
    if isinstance(value, Mapping):
        return {name: _as_floats(each) for name, each in value.items()}
    if value is None or isinstance(value, str):
        return value
    return [_as_floats(each) for each in value] if np.ndim(value) else float(value)
