"""The manual lists what the code has."""

import re
from pathlib import Path

from pymark.design.language.functions import BINARY, FUNCTIONS, UNARY
from pymark.design.links import LINK_NAMES
from pymark.models.declaration import REGISTRY

DOCS = Path(__file__).parents[2] / "docs"


def table_of_types():
    text = (DOCS / "model-types.md").read_text(encoding="utf-8")
    lines = text[text.index("| Type | Histories |") :].split("\n\n")[0].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def described(parameter):
    defaults = [f"`{parameter.formula}`"] * (parameter.formula != "~1")
    defaults += [parameter.link] * (parameter.link != "logit")
    return f"`{parameter.name}`" + (f" ({', '.join(defaults)})" if defaults else "")


def test_every_type_has_its_row():
    for model, row in zip(REGISTRY.values(), table_of_types(), strict=True):
        name, histories, parameters, derived, _ = row
        assert name == f"`{model.name}`" + (f" ({model.form})" if model.form else "")
        assert ("states" in histories) == ("strata_labels" in model.history.arguments)
        assert ("robust" in histories) == (model.history.periods == "robust")
        assert parameters == ", ".join(map(described, model.parameters))
        assert derived == ", ".join(f"`{each.name}`" for each in model.derived)


def test_the_types_said_to_agree_with_mark_are_those_with_its_output(shared):
    folders = [shared / "reference" / "cases" / name for name in ("formula", "markinput")]
    with_case = {path.name.split("_")[0] for folder in folders for path in folder.iterdir()}
    claimed = {row[0].strip("`") for row in table_of_types() if row[-1] == "MARK"}
    assert claimed == with_case & {model.name for model in REGISTRY.values()}


def test_every_function_operator_and_link_is_listed():
    text = (DOCS / "formulas.md").read_text(encoding="utf-8").replace("\\|", "|")
    rows = [line for line in text.splitlines() if line.startswith("|") and "``" not in line]
    listed = set(re.findall("`([^`]+)`", "\n".join(rows)))
    assert {*FUNCTIONS, *BINARY, *UNARY, *LINK_NAMES} <= listed
