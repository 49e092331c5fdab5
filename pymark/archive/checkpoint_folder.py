"""What a checkpoint's folder holds: one archive of the study, and one of each fit."""

from collections.abc import Hashable
from pathlib import Path

from pymark.archive.container import read_archive, reading
from pymark.archive.packing import digest
from pymark.archive.plain_tables import Plain
from pymark.archive.saved_fits import Archive, Saved, fit_from_plain
from pymark.archive.shelf import ShelfReader
from pymark.archive.stored_models import Compilers
from pymark.archive.version1 import Version1
from pymark.design.identity import identity
from pymark.errors import PymarkError, listing, warn

STUDY = "study.pymark"
FITS = "fit-*.pymark"


class Contents:
    """A checkpoint as it was read.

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
            # Fits from before and after a correction of these must rank alike.
            for data, _ in self.inputs:
                vars(data).update(ess=latest.ess, saturated=latest.saturated)
        self._compilers: Compilers = {}
        self.fits: dict[Path, Saved] = {}
        self.faults: dict[Path, str] = {}
        for path in sorted(folder.glob(FITS)):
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
    contents = Contents(folder)
    if faults := contents.faults:
        warn(
            f"Left out of the set, so the weights are those of the others: "
            f"{listing([path.name for path in faults], 3)}. {next(iter(faults.values()))}"
        )
    best: dict[Hashable, Saved] = {}
    for fit in contents.fits.values():
        key = identity(fit.statement.design)
        best[key] = min(best.get(key, fit), fit, key=shortfall)
    return Archive(True, list(best.values()), {})


def shortfall(fit: Saved) -> tuple[bool, float]:
    """Of two fits of one model, the better has the smaller."""
    return not fit.solution.stationary, round(fit.solution.neg2lnl, 6)
