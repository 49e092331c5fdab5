"""Check a column of encounter histories, and recognise what spreadsheets do to them."""

import re

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.tables.text_cells import HISTORY, Cells, Origin, map_distinct, quoted
from pymark.limits import HISTORY_CELLS, OCCASIONS

_NOT_A_CODE = re.compile(r"[^0-9A-Za-z.]")
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_PROTECTED = re.compile(r"""=?"(.*)"|'(.*?)'?""")
_SPACED = re.compile(r"\S([, ]\S)+")
_POINT_ZERO = re.compile(r"\d+\.0")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(\.\d{3})*")
_SPREADSHEET_DIGITS = 15
_EXPORT_AGAIN = "Go back to the original data, and format the column as text before pasting it."


def checked_histories(cells: Cells, origin: Origin, length: int | None = None) -> Cells:
    """The histories, all of one length. Given `length`, lost leading zeros are put back."""
    if _NOT_A_CODE.search("".join(cells)):
        cells = map_distinct(_unwrapped, cells)
        _refuse_strange_characters(cells, origin)
    lengths = np.fromiter(map(len, cells), int, len(cells))
    if not lengths.all():
        raise origin.error(lengths == 0, "the history is empty. Fill it in or delete the record.")
    check_size(len(cells), int(lengths.max()), origin.source)
    if length is not None:
        return _padded(cells, lengths, origin, length)
    if lengths.min() != lengths.max():
        raise _unequal_lengths(cells, lengths, origin)
    # One last zero proves nothing: known fates often end without a death.
    if len(cells) >= 20 and lengths[0] > _SPREADSHEET_DIGITS + 1 and _look_rounded(cells):
        warn(
            f"{origin.source}: every history is zero after its 15th digit, which is what a "
            f"spreadsheet does to long numbers. If that is not so in your data: {_EXPORT_AGAIN}"
        )
    _warn_of_mixed_case(cells, origin)
    return cells


def without_number_format(cells: Cells, origin: Origin, length: int | None) -> Cells:
    """Refuse histories whose dots come from a number format; given `length`, remove the dots."""
    if "." not in cells[0] or len(cells) < 2:
        return cells
    distinct = pd.unique(cells)
    if all(len(cell) == length for cell in distinct):
        return cells
    if all(map(_POINT_ZERO.fullmatch, distinct)):
        mended = map_distinct(lambda cell: cell[:-2], cells)
    elif all(map(_THOUSANDS.fullmatch, distinct)) and cells[0].count(".") > 1:
        mended = map_distinct(lambda cell: cell.replace(".", ""), cells)
    else:
        return cells
    if length is None:
        kept = f", and history_length={len(cells[0])} keeps them as occasions not surveyed"
        raise origin.error(
            0,
            f"the histories look formatted as numbers, as in {cells[0]}. Give `read_histories` "
            f"their true length: history_length={max(map(len, mended))} drops the dots"
            f"{kept if len(set(map(len, distinct))) == 1 else ''}.",
        )
    return mended


def check_size(records: int, characters: int, source: str) -> None:
    """Refuse histories beyond the limits, allowing for two characters an occasion."""
    OCCASIONS.check(characters // 2, source)
    HISTORY_CELLS.check(records * characters, source)


def joined(codes: np.ndarray) -> Cells:
    """Histories from a (records, characters) array of ASCII codes."""
    rows = np.ascontiguousarray(codes, dtype=np.uint8).view(f"S{codes.shape[1]}").ravel()
    return np.array([row.decode() for row in rows.tolist()], dtype=object)


def _unwrapped(cell: str) -> str:
    """A history without the quotes that guard it from spreadsheets, or commas between codes."""
    if protected := _PROTECTED.fullmatch(cell):
        cell = protected.group(1) or protected.group(2) or ""
    return cell[::2] if _SPACED.fullmatch(cell) else cell


def _refuse_strange_characters(cells: Cells, origin: Origin) -> None:
    scientific = map_distinct(lambda cell: bool(_SCIENTIFIC.fullmatch(cell)), cells, bool)
    if scientific.any():
        raise origin.error(
            scientific,
            f"a spreadsheet has turned the history into the number {cells[scientific][0]}, and "
            f"its digits cannot be trusted. {_EXPORT_AGAIN}",
        )
    strange = map_distinct(lambda cell: bool(cell) and not HISTORY.fullmatch(cell), cells, bool)
    if strange.any():
        raise origin.error(
            strange,
            f"{quoted(cells[strange][0])} is not a history, which has only digits, letters and "
            "dots. Correct it, or delete the line if it is not a record.",
        )


def _unequal_lengths(cells: Cells, lengths: np.ndarray, origin: Origin) -> PymarkError:
    longest = int(lengths.max())
    short = lengths < longest
    if all(cell.isdigit() and (cell == "0" or cell[0] != "0") for cell in pd.unique(cells[short])):
        zeros_survive = any(cell[0] == "0" and cell.isdigit() for cell in cells[~short])
        if not zeros_survive:
            return origin.error(
                short,
                f"the history {quoted(cells[short][0])} is shorter than the longest, of {longest} "
                "characters. A spreadsheet has probably dropped the leading zeros. To put them "
                f"back, give `read_histories` the true length, such as history_length={longest}.",
            )
    usual = int(np.bincount(lengths).argmax())
    odd = lengths != usual
    return origin.error(
        odd,
        f"the history {quoted(cells[odd][0])} has {lengths[odd][0]} characters where the others "
        f"have {usual}. Correct it, or delete the line if it is not a record.",
    )


def _padded(cells: Cells, lengths: np.ndarray, origin: Origin, length: int) -> Cells:
    if isinstance(length, bool) or not isinstance(length, int | np.integer) or length < 1:
        raise PymarkError(f"`history_length` must be a positive whole number, not {length!r}.")
    check_size(len(cells), int(length), "history_length")
    if (long := lengths > length).any():
        raise origin.error(
            long, f"{quoted(cells[long][0])} is longer than history_length={length}."
        )
    short = lengths < length
    not_numbers = short & ~map_distinct(
        lambda cell: cell.isdigit() and (cell == "0" or cell[0] != "0"), cells, bool
    )
    if not_numbers.any():
        raise origin.error(
            not_numbers,
            f"{quoted(cells[not_numbers][0])} is too short, but not just for want of leading "
            "zeros, so `history_length` cannot mend it. Correct it from the original data.",
        )
    if short.any() and _look_rounded(cells):
        raise origin.error(
            lengths > _SPREADSHEET_DIGITS,
            "a spreadsheet keeps 15 digits of a number and has set the rest of these histories "
            f"to zero, which `history_length` cannot mend. {_EXPORT_AGAIN}",
        )
    return map_distinct(lambda cell: cell.zfill(length), cells)


def _look_rounded(cells: Cells) -> bool:
    """Whether these could be long numbers that were cut to a spreadsheet's precision."""
    return any(len(cell) > _SPREADSHEET_DIGITS for cell in cells) and all(
        cell.isdigit()
        and (cell == "0" or cell[0] != "0")
        and not cell[_SPREADSHEET_DIGITS:].strip("0")
        for cell in cells
    )


def _warn_of_mixed_case(cells: Cells, origin: Origin) -> None:
    text = "".join(cells)
    if text == text.upper():
        return
    codes = set(text)
    if both := sorted(code for code in codes if code.islower() and code.upper() in codes):
        lower = map_distinct(lambda cell: any(code in cell for code in both), cells, bool)
        warn(
            f"{origin.at(lower)}: the state {listing(both)} is also written as a capital, and the "
            "two count as different states. If they are one, use frame['ch'].str.upper()."
        )
