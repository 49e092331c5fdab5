"""A folder that keeps each fit of a set as it finishes: one archive of the study, one a fit."""

from pathlib import Path
from typing import Any

from pymark.archive import saved_fits
from pymark.archive.container import read_archive, reading, write_archive
from pymark.archive.packing import digest
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.statement import FormulaModel
from pymark.engine.solve import Solution
from pymark.errors import PymarkError, listing
from pymark.filesystem import as_path

STUDY = "study.pymark"
_FITS = "fit-*.pymark"


class Checkpoint:
    """Opens a checkpoint or starts one, and refuses one that belongs to other work.

    Attributes:
        unusable: The files that `find` could not use.
    """

    def __init__(
        self,
        folder: Any,
        compiler: FormulaCompiler,
        settings: dict[str, Any],
        chat: float,
        level: float,
    ) -> None:
        self.folder = as_path(folder, "checkpoint")
        self.unusable: list[str] = []
        data, ddl = saved_fits.data_to_plain(compiler.data), saved_fits.ddl_to_plain(compiler)
        digests = {"data": digest(data), "design data": digest(ddl)}
        digests |= {name: digest(value) for name, value in settings.items()}
        self._study = digest(digests)
        if self._earlier_reporting(digests) != (chat, level):
            study = {"data": data, "design_data": ddl, "digests": digests, "chat": chat}
            study["level"] = level
            write_archive(self.folder / STUDY, {"kind": "checkpoint study", **study})

    def find(self, model: FormulaModel) -> Solution | None:
        if not (path := self._path(model)).exists():
            return None
        try:
            content = _read_fit(path, self._study)
            with reading(path):
                return saved_fits.result_from_plain(model, content, content["written_by"])
        except PymarkError:
            self.unusable.append(path.name)
            return None

    def keep(self, model: FormulaModel, solution: Solution) -> None:
        stated = {"study": self._study, "model": saved_fits.statement_to_plain(model)}
        result = saved_fits.result_to_plain(model, solution)
        write_archive(self._path(model), {"kind": "checkpoint fit", **stated, **result})

    def _path(self, model: FormulaModel) -> Path:
        return self.folder / _FITS.replace("*", digest(model.model_parameters)[:24])

    def _earlier_reporting(self, digests: dict[str, str]) -> tuple[float, float] | None:
        """The chat and level of the same work's last run, if there was one. They change no fit."""
        if not (path := self.folder / STUDY).exists():
            self._make_folder()
            return None
        earlier = read_archive(path)
        with reading(path):
            changed = [name for name in digests if earlier["digests"].get(name) != digests[name]]
            reporting = earlier["chat"], saved_fits.level_from_plain(earlier)
        if changed:
            changed = ["data"] if "data" in changed else changed
            raise PymarkError(
                f"The checkpoint {self.folder} was made with other {listing(changed)}, so its "
                "fits cannot be reused. Name a new checkpoint, or delete this one."
            )
        return reporting

    def _make_folder(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PymarkError(
                f"The checkpoint {self.folder} cannot be made: {error.strerror}. A checkpoint is "
                "a folder; give a new name in a place where you can write."
            ) from error


def _read_fit(path: Path, study: str) -> dict[str, Any]:
    content = read_archive(path)
    if content.get("study") != study:
        raise PymarkError(f"{path} is from another checkpoint. Remove it.")
    return content


def restore_checkpoint(folder: Path) -> saved_fits.Archive:
    """The fits that a checkpoint holds so far."""
    if not (folder / STUDY).exists():
        raise PymarkError(f"{folder} is a folder, but no checkpoint. Give the name of an archive.")
    study = read_archive(folder / STUDY)
    with reading(folder / STUDY):
        ddl = saved_fits.ddl_from_plain(study["design_data"])
        compiler = FormulaCompiler(saved_fits.data_from_plain(study["data"]), ddl)
        identity, chat = digest(study["digests"]), float(study["chat"])
        level = saved_fits.level_from_plain(study)
    fits = []
    for path in sorted(folder.glob(_FITS)):
        content = _read_fit(path, identity)
        with reading(path):
            model = saved_fits.formulas_from_plain(compiler, content["model"])
            solution = saved_fits.result_from_plain(model, content, content["written_by"])
        fits.append(saved_fits.Saved(model.name, model, solution, chat, None, level))
    return saved_fits.Archive(True, fits, {})
