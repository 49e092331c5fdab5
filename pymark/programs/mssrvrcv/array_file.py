"""`read_mssrvrcv`: an MSSRVRCV input file as a model."""

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import checks_keywords
from pymark.data.observations.observation import Decoded
from pymark.design.from_pims import PimStatement
from pymark.design.links import logit
from pymark.errors import PymarkError
from pymark.filesystem import FilePath
from pymark.io.tables.decoding import file_name, read_text
from pymark.models import find_model
from pymark.processing import ProcessedData, process_data
from pymark.programs.mssrvrcv.array_pims import Pims
from pymark.programs.mssrvrcv.array_syntax import MssrvrcvFile, parse
from pymark.programs.pims.pim_arguments import identity_matrix, identity_names
from pymark.programs.pims.pim_model import PimModel
from pymark.programs.statement_reader import Options


@checks_keywords
def read_mssrvrcv(
    path: FilePath, *, model: str | None = None, encoding: str | None = None
) -> PimModel:
    """Read an input file of MSSRVRCV: its arrays, PIMs, design matrix and initial values.

    Args:
        path: The file.
        model: The `NAME=` of the model to take, if the file has several.
        encoding: Its text encoding; by default it is detected.

    Returns:
        A `PimModel` of type MSRecovery, with logit links. The file's PHI, MOV, P, TAU, F and LAM
        are `S`, `Psi`, `p`, `Tau`, `f` and `r`. `mssrvrcv_report` tests its fit.

    Example:
        >>> mssrvrcv_report(read_mssrvrcv("geese.in").fit())
    """
    return model_of_mssrvrcv_text(read_text(path, encoding), file_name(path), model)


def model_of_mssrvrcv_text(text: str, source: str, name: str | None = None) -> PimModel:
    file = parse(text, source, name)
    pims = Pims(file)
    data = _data(file, pims)
    if (design := file.model.design) is None:
        raise file.reader.error(file.model.options.statement, "the DESIGN MATRIX is missing.")
    n_rows = design.count("rows")
    with file.reader.at(design.statement):
        limits.BETAS.check(design.count("cols"))
        limits.DESIGN_ROWS.check(n_rows)
    indices = pims.indices(data, n_rows)
    used = np.unique(np.concatenate(list(indices.values())))
    used, held = used[used < n_rows], used[used >= n_rows]
    reals = np.append(np.arange(n_rows), held)  # less the constants that no cell takes
    indices = {name: np.searchsorted(reals, index) for name, index in indices.items()}
    if "identity" in design:
        if n_rows != design.count("cols") or file.model.lists["design"]:
            raise file.reader.error(design.statement, "IDENTITY needs ROWS = COLS, and no rows.")
        matrix, beta_names = identity_matrix(n_rows, used).matrix, identity_names(indices, used)
    else:
        matrix = _written_matrix(file, design)
        beta_names = [f"B{k + 1}" for k in range(matrix.shape[1])]
    padded = np.pad(matrix, ((0, len(held)), (0, 0)))
    statement = PimStatement(
        data,
        file.model.options.get("name") or source,
        indices,
        padded,
        np.zeros(padded.shape, dtype=np.int32),
        expressions=[],
        # Not mlogit: cells with one index must be equal, whatever else is in their sets.
        links=["logit"] * len(padded),
        fixed=np.append(np.full(n_rows, np.nan), pims.constants[held - n_rows]),
        beta_names=beta_names,
        options=pims.options,
        saturated=file.arrays.saturated,
    )
    with file.reader.at(None):
        _ = statement.design
    return PimModel._of(statement, _initial(file, matrix, used, "identity" in design))


def _data(file: MssrvrcvFile, pims: Pims) -> ProcessedData:
    n_groups, n_years, _ = file.arrays.never.shape
    cells = file.arrays.fates()
    if not cells.animals.any():
        raise PymarkError(f"{file.reader.source}: every cohort is empty.")
    histories = cells.take(cells.animals > 0).histories(n_years)
    decoded = Decoded(histories.live, histories.dead, tuple(pims.states), tuple(pims.strata))
    ch = find_model("MSRecovery").history.encode(decoded)["ch"].to_numpy()
    empty = np.setdiff1d(np.arange(n_groups), histories.group)  # kept by a row of no animals
    freq = np.where(histories.lost, -histories.freq, histories.freq)
    frame = pd.DataFrame({"ch": [*ch, *ch[0 * empty]], "freq": np.append(freq, 0 * empty)})
    if n_groups > 1:
        group = np.append(histories.group, empty)
        frame["group"] = pd.Categorical.from_codes(group, pims.group_labels)
    with file.reader.at(None):
        return process_data(
            frame,
            "MSRecovery",
            form="Seber" if file.seber else "Brownie",
            groups=["group"] if n_groups > 1 else None,
            strata_labels=pims.states,
            recovery_labels=pims.strata,
            unobservable=pims.unobservable or None,
        )


def _written_matrix(file: MssrvrcvFile, design: Options) -> np.ndarray:
    """Its rows may each end in a semicolon, or only the last."""
    shape, statements = (design.count("rows"), design.count("cols")), file.model.lists["design"]
    rows = list(map(file.reader.numbers, statements))
    odd = [each for each, row in zip(statements, rows, strict=True) if len(row) != shape[1]]
    if (odd and len(rows) > 1) or sum(map(len, rows)) != shape[0] * shape[1]:
        raise file.reader.error(
            odd[0] if odd else design.statement,
            f"the design matrix needs {shape[0]} rows of {shape[1]} numbers. Look for a missing "
            "number, row or ';'.",
        )
    return np.reshape(rows, shape)


def _initial(
    file: MssrvrcvFile, matrix: np.ndarray, used: np.ndarray, identity: bool
) -> list[float] | None:
    """Betas to start from: the file gives a probability for each row, or a beta for each column."""
    if not (statements := file.model.lists.get("initial")):
        return None
    values = np.array([value for each in statements for value in file.reader.numbers(each)])
    enough = used.max(initial=-1) < len(values) if identity else len(values) == len(matrix)
    if enough and ((values >= 0) & (values <= 1)).all():
        predictors = logit(np.clip(values[used], 1e-3, 1 - 1e-3))
        return np.linalg.lstsq(matrix[used], predictors, rcond=None)[0].tolist() or None
    if len(values) == matrix.shape[1] and not identity:
        return values.tolist()
    raise file.reader.error(
        statements[0],
        f"INITIAL has {len(values)} values. Give a probability in [0, 1] for each of the "
        f"{len(matrix)} parameters.",
    )
