"""`pymark convert`: encounter histories to an MSSRVRCV input file, as CNVMSRCV does."""

import argparse
from typing import Any

from pymark.cli.output import protect
from pymark.errors import PymarkError
from pymark.filesystem import as_path
from pymark.processing import process_data
from pymark.programs.mssrvrcv.array_writer import write_mssrvrcv
from pymark.programs.mssrvrcv.history_file import read_mssrvrcv_histories


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("convert", help="turn histories into an MSSRVRCV input file")
    parser.add_argument("histories", metavar="HISTORIES", help="lines such as '0A0B00 a 5 1 2'")
    parser.add_argument("output", metavar="OUTPUT", help="the input file to write")
    for flag, example in (("--strata", "ABC"), ("--recovery-strata", "12")):
        parser.add_argument(
            flag, type=_codes, metavar=example, help="the codes in order (default: those found)"
        )
    parser.add_argument(
        "--form",
        type=str.title,
        choices=("Brownie", "Seber"),
        default="Brownie",
        help="how recoveries are parameterised (default: Brownie)",
    )
    parser.add_argument("--encoding", metavar="NAME", help="the histories' text encoding")
    parser.add_argument("--overwrite", action="store_true", help="replace OUTPUT if it exists")
    parser.set_defaults(handler=run)


def _codes(text: str) -> list[str]:
    return [code for code in text if code not in ", "]


def run(options: argparse.Namespace) -> None:
    output = as_path(options.output)
    protect([options.histories], [output])
    if output.exists() and not options.overwrite:
        raise PymarkError(f"{output} exists. Choose another name, or give --overwrite.")
    data = process_data(
        read_mssrvrcv_histories(options.histories, encoding=options.encoding),
        "MSRecovery",
        form=options.form,
        groups=["group"],
        strata_labels=options.strata,
        recovery_labels=options.recovery_strata,
    )
    write_mssrvrcv(data, output, overwrite=options.overwrite)
    print(f"Wrote {output} from {data!r}. Edit its PIMs, then fit it with `pymark run`.")
