"""Dates as people write them, without ever guessing which number is the day."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymark.errors import PymarkError
from pymark.io.tables.text_cells import Origin, quoted

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_TIME = re.compile(r"[T ]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M|Z|UTC|[+-]\d\d:?\d\d)?$", re.I)
# R puts an X before a column name that begins with a digit.
_YEAR_FIRST = re.compile(r"X?(\d{4})[-/._](\d\d?)[-/._](\d\d?)|((?:19|20)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"X?(\d\d?)[-/._](\d\d?)[-/._](\d{4}|\d\d)")
_DAY_MONTH = re.compile(r"X?(\d\d?)[-/. ]*([A-Za-z]{3,9})[-/., ]*(\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"([A-Za-z]{3,9})[-/. ]*(\d\d?)[-/., ]+(\d{4})")
# From 1957 on: 20211 is rather a year and a visit.
_SERIAL = re.compile(r"((?!20)[2-5]\d{4})(\.\d+)?")
_SERIAL_ZERO = datetime.date(1899, 12, 30)


def month_number(name: str) -> int | None:
    """The number of a month from its English name, or the first letters of that."""
    matches = (i for i, month in enumerate(_MONTH_NAMES, 1) if month.startswith(name.lower()))
    return next(matches, None) if len(name) >= 3 else None


def full_year(year: int) -> int:
    """The year from 1950 to 2049 that two digits stand for. A longer one stays as it is."""
    return year if year > 99 else year + (1900 if year >= 50 else 2000)


def is_date(text: str) -> bool:
    """Whether a text is a date in some reading. Spreadsheet serial numbers count."""
    return bool(_date(text, day_first=True) or _date(text, day_first=False))


def is_day_without_year(text: str) -> bool:
    """Whether a text is a date such as 22-May or 22/05, as spreadsheets abridge them."""
    return bool(re.search(r"[A-Za-z]{3}|\d\d/\d\d", text)) and is_date(f"{text}/2000")


def parse_dates(
    texts: Sequence[str], where: str, date_format: str | None = None, *, in_order: bool = False
) -> list[datetime.date | None]:
    """The day of each text, or None. `in_order` lets their order tell the day from the month."""
    if date_format is not None:
        return [_formatted(text, date_format) for text in texts]
    day_first = [_date(text, day_first=True) for text in texts]
    month_first = [_date(text, day_first=False) for text in texts]
    if day_first.count(None) != month_first.count(None):
        return min(day_first, month_first, key=lambda dates: dates.count(None))
    if day_first == month_first:
        return day_first
    if in_order and _ascend(day_first) != _ascend(month_first):
        return day_first if _ascend(day_first) else month_first
    example = next(t for t, a, b in zip(texts, day_first, month_first, strict=True) if a != b)
    raise PymarkError(
        f"{where}: in dates such as {quoted(example)} either the day or the month may come "
        "first. Give `date_format`, such as '%d/%m/%Y' or '%m/%d/%Y'."
    )


def days_of(values: pd.Series, origin: Origin, date_format: str | None) -> np.ndarray:
    """The calendar day of each value, as datetime64[D]."""
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    codes, distinct = pd.factorize(values)
    dates = parse_dates([str(value).strip() for value in distinct], origin.source, date_format)
    days = np.array(dates, dtype="datetime64[D]")[codes]
    if (bad := np.isnat(days)).any():
        raise origin.error(
            bad,
            f"{quoted(values[bad].iloc[0])} is not a date written like the others. Correct it or "
            "give `date_format`. For years or numbered occasions, use `occasion`.",
        )
    return days


def _ascend(dates: list[datetime.date | None]) -> bool:
    known = [date for date in dates if date]
    return known == sorted(known)


def _formatted(text: str, date_format: str) -> datetime.date | None:
    if not isinstance(date_format, str) or "%" not in date_format:
        raise PymarkError(f"`date_format` must be a pattern like '%d/%m/%Y', not {date_format!r}.")
    for candidate in (text, _TIME.sub("", text)):
        try:
            date = datetime.datetime.strptime(candidate, date_format).date()
        except (ValueError, re.error):
            continue
        return date.replace(full_year(date.year % 100)) if "%y" in date_format else date
    # A workbook's true dates stand among those typed as text.
    return _date(text, day_first=True) if re.match(r"\d{4}-", text) else None


def _date(text: str, day_first: bool) -> datetime.date | None:
    text = _TIME.sub("", text)
    if found := _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + datetime.timedelta(int(found.group(1)))
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, found.groups())
    elif found := _YEAR_LAST.fullmatch(text):
        day, month, year = found.group(1, 2, 3) if day_first else found.group(2, 1, 3)
    elif found := _DAY_MONTH.fullmatch(text):
        day, month, year = found.groups()
    elif found := _MONTH_DAY.fullmatch(text):
        month, day, year = found.groups()
    else:
        return None
    try:
        number = int(month) if month.isdigit() else month_number(month) or 0
        return datetime.date(full_year(int(year)), number, int(day))
    except ValueError:
        return None
