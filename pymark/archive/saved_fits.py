"""The fields of an archive. Each is named here, so that the format outlives the classes."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pymark import limits
from pymark.archive import fingerprint
from pymark.archive.container import read_archive, reading, write_archive
from pymark.archive.packing import digest
from pymark.archive.plain_tables import Plain, frame_from_plain, frame_to_plain
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.from_pims import PimStatement
from pymark.design.statement import FormulaModel, Statement
from pymark.engine.covariance import Covariance
from pymark.engine.solve import Solution
from pymark.errors import PymarkError, PymarkWarning
from pymark.filesystem import as_path
from pymark.processing import ProcessedData, process_data

_DIRECTIONS = ("root", "everywhere", "confounded", "boundary", "pinned", "redundant")


class Saved(NamedTuple):
    """A fit as an archive holds it."""

    name: str
    statement: Statement
    solution: Solution
    chat: float
    npar: int | None
    level: float


class Archive(NamedTuple):
    is_set: bool
    fits: Sequence[Saved]
    failures: Mapping[str, str]


def save(path: Any, archive: Archive) -> None:
    data, design_data = _Shelf(), _Shelf()
    fits = []
    for each in archive.fits:
        statement = each.statement
        stated = statement_to_plain(statement)
        stated["data"] = data.place(statement.design.data, data_to_plain)
        if isinstance(statement, FormulaModel):
            stated["design_data"] = design_data.place(statement.compiler, ddl_to_plain)
        adjustments = {"name": each.name, "chat": each.chat, "npar": each.npar, "level": each.level}
        fits.append(adjustments | {"model": stated} | result_to_plain(statement, each.solution))
    content = {
        "kind": "set" if archive.is_set else "fit",
        "data": data.items,
        "design_data": design_data.items,
        "fits": fits,
        "failures": [list(failure) for failure in archive.failures.items()],
    }
    write_archive(as_path(path), content)


def restore(path: Path) -> Archive:
    content = read_archive(path)
    with reading(path), warnings.catch_warnings():
        warnings.simplefilter("ignore", PymarkWarning)  # these were given when it was fitted
        if content["kind"] not in ("fit", "set"):
            raise PymarkError("It is one file of a checkpoint. Load the checkpoint's folder.")
        limits.MODELS.check(len(content["fits"]))
        data = [data_from_plain(each) for each in content["data"]]
        compilers: dict[tuple[int, int], FormulaCompiler] = {}
        fits = []
        for plain in content["fits"]:
            stated = plain["model"]
            statement: Statement
            if stated["kind"] == "pims":
                statement = PimStatement.from_plain(data[stated["data"]], stated["pims"])
            else:
                if (key := (stated["data"], stated["design_data"])) not in compilers:
                    ddl = ddl_from_plain(content["design_data"][key[1]])
                    compilers[key] = FormulaCompiler(data[key[0]], ddl)
                statement = formulas_from_plain(compilers[key], stated)
            solution = result_from_plain(statement, plain, content["written_by"])
            fits.append(Saved(str(plain["name"]), statement, solution, *_adjustments(plain)))
        if content["kind"] == "fit" and len(fits) != 1:
            raise ValueError(f"it holds {len(fits)} fits in place of one")
        failures = {str(name): str(reason) for name, reason in content["failures"]}
        return Archive(content["kind"] == "set", fits, failures)


class _Shelf:
    """Things that several fits share, each kept once."""

    def __init__(self) -> None:
        self.items: list[Plain] = []
        self._by_identity: dict[int, int] = {}
        self._by_content: dict[str, int] = {}

    def place(self, thing: Any, to_plain: Any) -> int:
        if id(thing) not in self._by_identity:
            plain = to_plain(thing)
            place = self._by_content.setdefault(digest(plain), len(self.items))
            self.items += [plain] * (place == len(self.items))
            self._by_identity[id(thing)] = place
        return self._by_identity[id(thing)]


def data_to_plain(data: ProcessedData) -> Plain:
    given = {name: value for name, value in data.arguments.items() if value is not None}
    return {"frame": frame_to_plain(data.source), "arguments": given}


def data_from_plain(plain: Plain) -> ProcessedData:
    return process_data(frame_from_plain(plain["frame"]), **plain["arguments"])


def ddl_to_plain(compiler: FormulaCompiler) -> Plain:
    return {name: frame_to_plain(table) for name, table in compiler.ddl.items()}


def ddl_from_plain(plain: Plain) -> Plain:
    return {name: frame_from_plain(table) for name, table in plain.items()}


def statement_to_plain(statement: Any) -> Plain:
    if isinstance(statement, PimStatement):
        return {"kind": "pims", "pims": statement.to_plain()}
    unseen = statement.unseen_covariates
    return {
        "kind": "formulas",
        "model_parameters": statement.model_parameters,
        "unseen_covariates": None if unseen is None else dict(unseen),
        "title": statement.title,
    }


def formulas_from_plain(compiler: FormulaCompiler, plain: Plain) -> FormulaModel:
    title = None if plain["title"] is None else str(plain["title"])
    return FormulaModel(compiler, plain["model_parameters"], plain["unseen_covariates"], title)


def result_to_plain(statement: Statement, solution: Solution) -> Plain:
    covariance = solution.covariance
    return {
        "design": fingerprint.fingerprint(statement.design),
        "solution": {
            "beta": solution.beta,
            "neg2lnl": solution.neg2lnl,
            "stationary": solution.stationary,
            "unbounded": solution.unbounded,
            "start_neg2lnl": list(solution.start_neg2lnl),
            "lengths": covariance.lengths,
            **{name: getattr(covariance, name) for name in _DIRECTIONS},
        },
    }


def result_from_plain(statement: Statement, plain: Plain, written_by: str) -> Solution:
    """The stored solution, if it is of the design that the statement gives today."""
    if not fingerprint.matches(statement.design, plain["design"]):
        raise PymarkError(
            f"The model {statement.name} does not give the design matrix that it was fitted "
            f"with, so its estimates would be misread. Open it with {written_by}, which saved "
            "it, or fit it again."
        )
    stored, n_betas = plain["solution"], len(statement.design.beta_names)

    def array(name: str, ndim: int) -> np.ndarray:
        values = np.asarray(stored[name], dtype=float)
        if values.ndim != ndim or len(values) != n_betas or max(values.shape) > n_betas:
            raise ValueError(f"{name} has the shape {values.shape} for {n_betas} betas")
        return values

    directions = {name: array(name, 2) for name in _DIRECTIONS}
    return Solution(
        beta=array("beta", 1),
        neg2lnl=float(stored["neg2lnl"]),
        covariance=Covariance(**directions, lengths=array("lengths", 1)),
        stationary=stored["stationary"] is True,
        unbounded=stored["unbounded"] is not False,
        start_neg2lnl=tuple(float(each) for each in stored["start_neg2lnl"]),
    )


def _adjustments(plain: Plain) -> tuple[float, int | None, float]:
    chat, npar = float(plain["chat"]), plain["npar"]
    if not (0 < chat < np.inf and (npar is None or (isinstance(npar, int) and 0 <= npar < 1e15))):
        raise ValueError(f"chat is {chat} and npar is {npar}")
    return chat, npar, level_from_plain(plain)


def level_from_plain(plain: Plain) -> float:
    """An archive that states no level was written when all intervals were at 95%."""
    if not 0 < (level := float(plain.get("level", 0.95))) < 1:
        raise ValueError(f"level is {level}")
    return level
