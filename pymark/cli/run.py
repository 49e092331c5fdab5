"""`pymark run`: fit the model in an input file of MARK or MSSRVRCV."""

import argparse
import re
from typing import Any

from pymark.cli import flags
from pymark.cli.data_flags import add_conventions_flags
from pymark.cli.output import add_output_flags, check_outputs, write_outputs
from pymark.errors import PymarkError
from pymark.io.inp.lexer import COMMENT
from pymark.io.tables.decoding import file_name, read_text
from pymark.programs.mark.input_file import model_of_mark_text
from pymark.programs.mssrvrcv.array_file import model_of_mssrvrcv_text
from pymark.programs.mssrvrcv.fit_report import mssrvrcv_report
from pymark.programs.pims.pim_model import requested_profiles

_PROGRAM = re.compile(r"(?:\A|;)\s*proc\s+(chmatrix|model)\b", re.IGNORECASE)


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("run", help="fit an input file of MARK or MSSRVRCV")
    parser.add_argument("file", metavar="FILE", help="its contents tell which program it is for")
    parser.add_argument("--model", metavar="NAME", help="which model of an MSSRVRCV file")
    parser.add_argument("--encoding", metavar="NAME", help="the file's text encoding")
    flags.add_fitting_flags(parser)
    add_conventions_flags(parser)
    add_output_flags(parser)
    parser.set_defaults(handler=run)


def run(options: argparse.Namespace) -> None:
    text, source = read_text(options.file, options.encoding), file_name(options.file)
    if not (program := _PROGRAM.search(COMMENT.sub(" ", text))):
        raise PymarkError(
            f"{source} has neither MARK's 'proc chmatrix' nor MSSRVRCV's 'proc model'. For a file "
            "of histories, use `pymark fit` or `pymark convert`."
        )
    processing = flags.given(options, ["conventions", "drop_impossible"])
    if is_mssrvrcv := program[1].lower() == "model":
        if processing:
            raise PymarkError(
                "--conventions and --drop-impossible are for MARK's files. Drop them."
            )
        model = model_of_mssrvrcv_text(text, source, options.model)
    elif options.model is None:
        model = model_of_mark_text(text, source, **processing)
    else:
        raise PymarkError(f"{source} is a MARK input file, which holds one model. Drop --model.")
    check_outputs(options, [options.file])
    fit = model.fit(**flags.given(options, flags.FITTING))
    try:
        write_outputs(options, fit, [options.file])
    finally:
        print(mssrvrcv_report(fit) if is_mssrvrcv else fit)
    for name, table in requested_profiles(model, fit).items():
        print(f"\nProfile intervals of {name}\n{table.to_string(index=False)}")
