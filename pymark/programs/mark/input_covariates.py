"""The individual covariates of a MARK input file: their scale, and where reals are reported."""

import numpy as np

from pymark.design.matrix_expressions import Call, Cell, CellParser, spell
from pymark.processing import ProcessedData
from pymark.programs.mark.input_data import covariate_columns
from pymark.programs.mark.input_syntax import MarkFile


def standardised(file: MarkFile, expressions: list[str], data: ProcessedData) -> list[str]:
    """The cells with (x - mean) / sd for each covariate x, if the file says `Standardize`.

    The data keep their own scale, and so do predictions.
    """
    if "standardize" not in file.chmatrix:
        return expressions
    freq = data.histories.freq

    def scaled(cell: Cell) -> Cell:
        if isinstance(cell, Call):
            return cell._replace(arguments=tuple(map(scaled, cell.arguments)))
        if not isinstance(cell, str):
            return cell
        values = data.frame[cell].to_numpy(dtype=float)
        known = np.isfinite(values)
        if len(np.unique(values[known])) < 2 or freq[known].sum() <= 1:
            raise file.reader.error(
                file.chmatrix.statement,
                f"{cell} does not vary, so it cannot be standardised. Remove it from the design "
                "matrix, or remove the option Standardize.",
            )
        mean = np.average(values[known], weights=freq[known])
        variance = freq[known] @ (values[known] - mean) ** 2 / (freq[known].sum() - 1)
        return Call("product", (Call("add", (cell, -float(mean))), float(variance**-0.5)))

    parser = CellParser(covariate_columns(file).values())
    return [spell(scaled(parser.parse(text))) for text in expressions]


def reported_at(file: MarkFile, data: ProcessedData) -> dict[str, float]:
    """The covariates at which the file wants its reals. Empty for their means."""
    columns, statement = list(covariate_columns(file).values()), file.settings.get("icvalues")
    if statement is not None:
        numbers = statement.text[len("icvalues") :].replace("=", " ").replace(",", " ")
        values = file.reader.numbers(statement._replace(text=numbers))
        if len(values) != len(columns):
            raise file.reader.error(
                statement,
                f"icvalues has {len(values)} values for {len(columns)} covariates. Give one each.",
            )
        return dict(zip(columns, values, strict=True))
    if "icuserspecified" in file.chmatrix and columns:
        raise file.reader.error(
            file.chmatrix.statement,
            "ICUserSpecified needs a statement such as 'icvalues 0 1;' after 'proc estimate'.",
        )
    return of_first_record(file, data) if "icfirst" in file.chmatrix else {}


def of_first_record(file: MarkFile, data: ProcessedData) -> dict[str, float]:
    return {name: float(data.frame[name].iloc[0]) for name in covariate_columns(file).values()}
