"""`pymark fit`: one model or a set, from a data file."""

import argparse
import contextlib
import re
from collections import defaultdict
from typing import Any

from pymark.arguments import whole_number
from pymark.cli import flags
from pymark.cli.data_flags import add_data_flags, processed_data
from pymark.cli.output import add_output_flags, check_outputs, write_outputs
from pymark.errors import PymarkError
from pymark.fitting import mark
from pymark.inference.model_set import ModelSet
from pymark.inference.wrapper import mark_wrapper
from pymark.parallel import process_pool
from pymark.results.fit import Fit

_EXAMPLE = """example:
  pymark fit birds.csv --groups sex --formula "Phi=~1" --formula "Phi=~time" --csv results"""
_FIXED = re.compile(r"([^\[=]+)(?:\[(.+)\])?\s*=([^=\]]+)")
_DESIGN = {
    "pim_type": (str, "p=time", "all, time or constant"),
    "age_bins": (flags.numbers, "Phi=0,0.5,9", "breaks between age classes"),
    "time_bins": (flags.numbers, "p=1,4,9", "breaks between spans of time"),
    "cohort_bins": (flags.numbers, "Phi=1,4,9", "breaks between sets of cohorts"),
    "subtract_stratum": (flags.words, "Psi=A,A", "each state's move that is found by subtraction"),
}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "fit",
        help="fit a model or a set of models to a data file",
        usage='pymark fit DATA [--model TYPE] [--formula "NAME=~FORMULA" ...] [options]',
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    model = parser.add_argument_group("the model (each flag can be repeated)")

    def add_named(flag: str, read: Any, example: str, text: str) -> None:
        kind = flags.named(read, example)
        model.add_argument(flag, type=kind, action="append", default=[], metavar=example, help=text)

    add_named("--formula", str, "Phi=~time", "several for one parameter make a set")
    add_named("--link", str, "Phi=sin", "a parameter's link")
    model.add_argument(
        "--fixed",
        type=_fixed,
        action="append",
        default=[],
        metavar="p=1",
        help='hold a parameter at a value, or some of its cells: "p[time=2,3]=0"',
    )
    for flag, text in {
        "--share": "give this parameter's formula and betas to its pair, as p's to c",
        "--remove-intercept": "drop the intercept's column of this parameter",
    }.items():
        model.add_argument(
            flag, type=flags.words, action="extend", default=[], metavar="NAME", help=text
        )
    for name, details in _DESIGN.items():
        add_named("--" + name.replace("_", "-"), *details)
    add_data_flags(parser)
    fitting = parser.add_argument_group("fitting")
    flags.add_fitting_flags(fitting)
    fitting.add_argument("--workers", type=int, metavar="N", help="fit a set in N processes")
    fitting.add_argument("--checkpoint", metavar="FOLDER", help="keep each fit there, and resume")
    add_output_flags(parser)
    parser.set_defaults(handler=run)


def _fixed(text: str) -> tuple[str, Any]:
    mistake = argparse.ArgumentTypeError(f"write {text!r} in the form 'p=1' or 'p[time=2,3]=0'")
    if not (match := _FIXED.fullmatch(text.strip())):
        raise mistake
    name, cells, values = match[1].strip(), match[2], flags.numbers(match[3])
    if cells is None:
        return name, values[0] if len(values) == 1 else values
    conditions = map(flags.named(flags.words, "p[time=2,3;sex=F]=0"), cells.split(";"))
    return name, {**dict(conditions), "value": values}


def run(options: argparse.Namespace) -> None:
    choices = _choices(options)
    data = processed_data(options)
    check_outputs(options, [options.data])
    design: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in _DESIGN:
        for parameter, value in _once(options, name).items():
            design[parameter][name] = value
    settings = flags.given(options, flags.FITTING)
    settings["design_parameters"] = design

    result: Fit | ModelSet
    is_set = any(len(entries) > 1 for entries in choices.values())
    if is_set or options.checkpoint is not None:
        with _pool(options.workers) as pool:
            models = mark_wrapper(
                data, None, choices, executor=pool, checkpoint=options.checkpoint, **settings
            )
        result = models if is_set else models[0]
    else:
        result = mark(data, None, {name: each[0] for name, each in choices.items()}, **settings)
    try:
        write_outputs(options, result, [options.data])
    finally:
        print(result)
        if isinstance(result, ModelSet):
            print(f"\nThe best model:\n{result[0]}")


def _pool(workers: int | None) -> Any:
    if workers is None or whole_number("--workers", workers, least=1) == 1:
        return contextlib.nullcontext()
    return process_pool(workers)


def _choices(options: argparse.Namespace) -> dict[str, list[dict[str, Any]]]:
    """By parameter, an entry of `model_parameters` for each of its formulas."""
    settings: dict[str, dict[str, Any]] = defaultdict(dict)
    for key in ("link", "fixed"):
        for name, value in _once(options, key).items():
            settings[name][key] = value
    for key in ("share", "remove_intercept"):
        for name in getattr(options, key):
            settings[name][key] = True
    formulas = defaultdict(list)
    for name, formula in options.formula:
        if re.match(r"/|[A-Za-z]:[\\/]", formula):
            raise PymarkError(
                f"The shell has turned the ~ in the formula of {name} into {formula}. Put the "
                f'formula in quotes: --formula "{name}=~time".'
            )
        formulas[name].append({"formula": formula})
    return {
        name: [formula | settings.get(name, {}) for formula in formulas.get(name, [{}])]
        for name in [*formulas, *settings]
    }


def _once(options: argparse.Namespace, flag: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in getattr(options, flag):
        if name in values:
            raise PymarkError(f"--{flag.replace('_', '-')} is given twice for {name}. Keep one.")
        values[name] = value
    return values
