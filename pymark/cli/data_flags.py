"""The flags that say how to read and process a data file."""

import argparse
from typing import Any

import pandas as pd

from pymark.cli import flags
from pymark.data.study import build_time_intervals
from pymark.errors import PymarkError, listing
from pymark.io import build_histories, read_histories
from pymark.processing import ProcessedData, process_data

# By argument of the function that takes it: how its value is read, its placeholder and its help.


def _rows(text: str) -> Any:
    return dict([flags.named(flags.words, "event=shot,found")(text)]) if "=" in text else text


Flags = dict[str, tuple[Any, str, str]]
_ANY_FILE: Flags = {
    "occasions": (flags.words, "A,B", "the occasions' columns; with --captures, every survey"),
    "covariates": (flags.words, "A,B", "an .inp file's covariates; with --captures, those to keep"),
    "values": (str, "KIND", "what to keep of each visit: detections, states or counts"),
    "sheet": (flags.column, "NAME", "the sheet of a workbook, or the frame in an .rda file"),
    "encoding": (str, "NAME", "the encoding of text, such as cp1252"),
    "decimal": (str, "MARK", "the decimal mark"),
    "date_format": (str, "FORMAT", "how dates are written, such as %%d/%%m/%%Y"),
}
_HISTORIES: Flags = {
    "ch": (flags.column, "COLUMN", "the column of histories, by name or position"),
    "freq": (flags.words, "COLUMN", "the column of counts, or one for each group, or False"),
    "history_length": (int, "N", "the length of a history, to restore lost leading zeros"),
    "separator": (str, "CHARACTER", "the character between cells"),
}
_CAPTURES: Flags = {
    "id": (flags.words, "COLUMN", "the column or columns that identify the animal or site"),
    "occasion": (str, "COLUMN", "the column of occasions"),
    "date": (flags.words, "COLUMN", "the column of dates, or those of year, month and day"),
    "period": (str, "UNIT", "pool dates by week, month or year"),
    "year_begins": (int, "MONTH", "the month in which such a year begins"),
    "primary": (str, "COLUMN", "the column, or calendar unit, of primary periods"),
    "time_unit": (str, "UNIT", "the unit of intervals that come from dates"),
    "detected": (flags.words, "COLUMN", "what a visit found; a column for each species; or False"),
    "species": (str, "COLUMN", "the column that names the species of each row"),
    "dead": (str, "COLUMN", "the column that says whether a check found death or failure"),
    "recovered": (_rows, "COLUMN", "the column that marks dead recoveries, or COLUMN=A,B"),
    "resighted": (_rows, "COLUMN", "likewise live sightings between occasions, for Barker"),
    "until": (str, "DATE", "the last date for such reports, unless --period pools them"),
    "by_occasion": (flags.words, "A,B", "the covariates that get a value on each occasion"),
    "state": (str, "COLUMN", "the column of states"),
    "lost": (str, "COLUMN", "the column that marks losses on capture"),
    "on_conflict": (str, "RULE", "for two states on one occasion: error, first or last"),
}
_PROCESSING: Flags = {
    "model": (str, "TYPE", "the model type, by RMark's name (default: CJS)"),
    "form": (str, "FORM", "for MSRecovery: Brownie or Seber"),
    "groups": (flags.words, "A,B", "the columns that form groups (default: the file's own)"),
    "time_intervals": (flags.numbers, "1,1,2", "the time between occasions"),
    "begin_time": (flags.numbers, "T", "the label of the first occasion, or one for each group"),
    "age_var": (str, "COLUMN", "the column whose levels differ in age at first capture"),
    "initial_ages": (flags.numbers, "0,1", "those ages, in the order of the levels"),
    "age_unit": (float, "X", "the age gained in one unit of time"),
    "nocc": (int, "N", "the number of occasions of nest data"),
    "strata_labels": (flags.words, "A,B", "the state codes in order"),
    "unobservable": (flags.words, "U", "states in which animals cannot be seen"),
    "events": (flags.words, "u,v", "the codes of sightings that leave the state in doubt"),
    "recovery_labels": (flags.words, "A,B", "the codes of the recovery strata in order"),
    "areas": (flags.numbers, "0.8,1.2", "for density, the area of each group's site"),
    "mixtures": (int, "N", "the number of mixture classes"),
    "nodes": (int, "N", "the number of quadrature nodes for a type with random effects"),
}


def add_data_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="an .inp, .pao, text, workbook or R data file")
    study = _add(parser.add_argument_group("the study"), _PROCESSING)
    study.add_argument(
        "--secondary",
        type=flags.numbers,
        metavar="3,3,4",
        help="for a robust design, the occasions in each primary period",
    )
    study.add_argument(
        "--counts",
        type=flags.named(flags.numbers, "Unmarked Seen=96,68,59"),
        action="append",
        metavar="KEY=9,7",
        help="for mark-resight, such as 'Unmarked Seen=96,68'; repeat a key for each group",
    )
    study.add_argument(
        "--use-observed",
        action="store_true",
        default=None,
        help="for density, count a tracked animal by its own share of fixes",
    )
    add_conventions_flags(study)
    reading = _add(parser.add_argument_group("what a file cannot tell"), _HISTORIES | _ANY_FILE)
    reading.add_argument(
        "--group-df",
        type=flags.named(flags.words, "sex=Male,Female"),
        action="append",
        metavar="NAME=A,B",
        help="a label for each frequency column of an .inp file; repeat for more variables",
    )
    captures = parser.add_argument_group("a file with one row for each capture, visit or check")
    captures.add_argument("--captures", action="store_true", help="the file is of this kind")
    _add(captures, _CAPTURES)
    captures.add_argument(
        "--nests", action="store_const", const=True, help="with --dead, the checks are of nests"
    )


def add_conventions_flags(group: Any) -> None:
    group.add_argument(
        "--conventions", metavar="NAME", help="pymark (default), MARK or MARK10, where they differ"
    )
    group.add_argument(
        "--drop-impossible",
        action="store_true",
        default=None,
        help="leave out the records that cannot have happened, and say how many",
    )


def _add(group: Any, table: Flags) -> Any:
    for name, (read, placeholder, text) in table.items():
        group.add_argument(_flag(name), type=read, metavar=placeholder, help=text)
    return group


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def processed_data(options: argparse.Namespace) -> ProcessedData:
    frame = _read(options)
    arguments = {"groups": frame.attrs.get("groups")} | flags.given(
        options, [*_PROCESSING, "use_observed", "conventions", "drop_impossible"]
    )
    if options.counts:
        stated: dict[str, Any] = {}
        for key, row in options.counts:
            stated.setdefault(key, []).append(row)
        arguments["counts"] = stated
    if options.secondary is not None:
        if options.time_intervals is not None:
            raise PymarkError("Give --secondary or --time-intervals, not both.")
        arguments["time_intervals"] = build_time_intervals(
            len(options.secondary), options.secondary
        )
    return process_data(frame, **arguments)


def _read(options: argparse.Namespace) -> pd.DataFrame:
    common = flags.given(options, _ANY_FILE)
    by_capture = flags.given(options, [*_CAPTURES, "nests"])
    by_history = flags.given(options, [*_HISTORIES, "group_df"])
    captures = options.captures or bool(by_capture)
    if "occasions" in common:
        common["occasions"] = list(
            map(flags.label if captures else flags.column, options.occasions)
        )
    if captures:
        if by_history:
            wrong = listing(map(_flag, by_history))
            raise PymarkError(f"{wrong} cannot apply to a file with a row for each capture.")
        if len(by_capture.get("date", ())) == 1:
            by_capture["date"] = options.date[0]
        if len(by_capture.get("detected", ())) == 1:
            by_capture["detected"] = options.detected != ["False"] and options.detected[0]
        return build_histories(options.data, **common, **by_capture)
    if options.freq is not None:
        by_history["freq"] = options.freq != ["False"] and list(map(flags.column, options.freq))
    if options.separator == r"\t":
        by_history["separator"] = "\t"
    if options.group_df:
        by_history["group_df"] = dict(options.group_df)
    return read_histories(options.data, **common, **by_history)
