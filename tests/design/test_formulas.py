"""Formulas give the columns that R gives, and nothing else is ever evaluated."""

import contextlib
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from stated_values import design_of

import pymark as pm
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.language.functions import FUNCTIONS
from pymark.design.language.terms import read_formula

CELLS = "sexF:time1 sexM:time1 sexF:time2 sexM:time2 sexF:time3 sexM:time3"


@pytest.fixture
def ddl(ddl):
    table = ddl["Phi"]
    table["flood"] = table.time == 2
    table["rain.mm"] = table["rain mm"] = 10.0 + table.Time
    table["tide"] = np.where(table.Time > 1, "High", "ebb")
    return ddl


def columns(design):
    return [name.removeprefix("Phi:") for name in design.beta_names if name.startswith("Phi:")]


def matrix(design, name="Phi", **given):
    block = design.blocks[name]
    rows = np.arange(len(next(iter(given.values()), block.index)))
    found = block.rows_at(rows, {key: np.array(values) for key, values in given.items()})
    return found[:, [beta.startswith(name + ":") for beta in design.beta_names]]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("~1", "(Intercept)"),
        ("time", "(Intercept) time2 time3"),
        *[(f, "time1 time2 time3") for f in ("~-1+time", "~0+time", "~time-1", "~(time-1)")],
        ("~-1+sex+time", "sexF sexM time2 time3"),
        ("~sex*time", "(Intercept) sexM time2 time3 sexM:time2 sexM:time3"),
        ("~time*sex", "(Intercept) time2 time3 sexM time2:sexM time3:sexM"),
        ("~sex:time", f"(Intercept) {CELLS}"),
        ("~-1+sex:time", CELLS),
        ("~time:sex+sex", "(Intercept) sexM time2:sexF time3:sexF time2:sexM time3:sexM"),
        ("~sex*time-sex", "(Intercept) time2 time3 sexM:time1 sexM:time2 sexM:time3"),
        ("~sex/Time", "(Intercept) sexM sexF:Time sexM:Time"),
        ("~Time %in% sex", "(Intercept) Time:sexF Time:sexM"),
        ("~Time+sex:Time", "(Intercept) Time Time:sexM"),
        ("~(sex+Time+Age)^2", "(Intercept) sexM Time Age sexM:Time sexM:Age Time:Age"),
        ("~Time^2", "(Intercept) Time"),
        ("~Time+I(Time ^ 2)", "(Intercept) Time I(Time^2)"),
        ("~flood", "(Intercept) floodTRUE"),
        ("~-1+flood", "floodFALSE floodTRUE"),
        ("~tide", "(Intercept) tideHigh"),
        ("~factor(Time)", "(Intercept) factor(Time)1 factor(Time)2"),
        ("~rain.mm", "(Intercept) rain.mm"),
        ("~w*sex", "(Intercept) w sexM w:sexM"),
        ("~-1+cohort:age", "cohort1:age0 cohort2:age0 cohort3:age0 cohort1:age1 cohort2:age1 "
         "cohort1:age2"),
    ],
)  # fmt: skip
def test_columns_have_the_names_and_order_of_r(data, ddl, formula, expected):
    assert columns(design_of(data, {"Phi": formula}, ddl)) == expected.split()


@pytest.mark.parametrize(
    ("term", "name", "values"),
    [
        ("I(Time*0.50)", "I(Time * 0.5)", [0, 0.5, 1]),
        ("I(-Time^2)", "I(-Time^2)", [0, -1, -4]),
        ("I(2^-Time)", "I(2^-Time)", [1, 0.5, 0.25]),
        ("I(2^Time^2)", "I(2^Time^2)", [1, 2, 16]),
        ("I(5-Time-1)", "I(5 - Time - 1)", [4, 3, 2]),
        ("I(Time*5%%3)", "I(Time * 5%%3)", [0, 2, 4]),
        ("I(Time%/%2)", "I(Time%/%2)", [0, 0, 1]),
        ("I(Time%in%1:2+1)", "I(Time %in% 1:2 + 1)", [1, 2, 2]),
        ("I(!Time>1&Time!=0)", "I(!Time > 1 & Time != 0)TRUE", [0, 1, 0]),
        ("I(time=='2')", 'I(time == "2")TRUE', [0, 1, 0]),
        ("I(flood+flood)", "I(flood + flood)", [0, 2, 0]),
        ("as.integer(flood)", "as.integer(flood)", [0, 1, 0]),
        ("ifelse(Time>0,rain.mm,0)", "ifelse(Time > 0, rain.mm, 0)", [0, 11, 12]),
        ("log(Time+1,base=2)", "log(Time + 1, base = 2)", np.log2([1, 2, 3])),
        ("pmin(Time,1)", "pmin(Time, 1)", [0, 1, 1]),
        ("`rain mm`", "`rain mm`", [10, 11, 12]),
        ("scale(Time,scale=F)", "scale(Time, scale = F)", np.array([0, 1, 2]) - 4 / 3),
    ],
)
def test_expressions_follow_the_grammar_of_r(data, ddl, term, name, values):
    design = design_of(data, {"Phi": "~" + term}, ddl)
    assert columns(design) == ["(Intercept)", name]
    np.testing.assert_allclose(matrix(design)[:3, 1], values)


@pytest.mark.parametrize(
    ("term", "w", "row"),
    [
        ("scale(w)", 7, [0.3227486]),
        ("poly(w, 2)", 7, [0.14433757, -0.46383774]),
        ("poly(w, 2, raw=TRUE)", 7, [7, 49]),
        ("I(w * poly(w, 1))", 7, [7 * 0.14433757]),
        ("splines::bs(w, df=4)", 7, [0.158931977, 0.462125287, 0.36665325, 0.012289486]),
        ("ns(w, df=3)", 7, [0.472145879, 0.40156495, -0.1543665756]),
        ("ns(w, 3)", 14, [-0.6278317, 0.5080906, 1.1197411]),
    ],
)
def test_a_transform_keeps_its_state_when_predicting(data, term, w, row):
    design = design_of(data, {"Phi": "~" + term})
    np.testing.assert_allclose(matrix(design, w=[w])[0, 1:], row, atol=1e-7)


def test_remove_intercept_drops_only_the_intercept(data):
    design = design_of(data, {"Phi": {"formula": "~sex:time", "remove_intercept": True}})
    assert columns(design) == CELLS.split()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~tim", "Did you mean 'time'"),
        ("~lg(w)", "Did you mean 'log'"),
        ("~poly(w, degre=2)", "Did you mean 'degree'"),
        ("Phi~time", "left side"),
        *[(text, "cannot be read") for text in ("", "~", "~(time", "~time+*sex", "~1|sex", "~.")],
        ("~-1+Time", "zero in every column for Phi at par_index 1, 7"),
        ("~log(Time)", "not finite for Phi at par_index 1, 7"),
        ("~as.numeric(time)", "Use Time"),
        ("~poly(Time, 3)", "distinct values"),
        ("~poly(w, 999999999)", "at most 100"),
        ("~I(sex*2)", "cannot be worked out"),
        ("~log10(w, w)", "cannot be worked out"),
        ("~I(w %in% 1:1e12)", "too long"),
        ("~I(2)", "no variable"),
        ("~I(time == c(1, 2, 3))", "after %in%"),
        ("~scale(w, center=Time)", "TRUE, FALSE or a number"),
        ("~(" + "+".join("abcdefghijklmnop") + ")^16", "formula terms exceed"),
        ("~" + "w+" * 20_000, "characters in a formula exceed"),
        ("~I(" + "(" * 500 + "w" + ")" * 501, "not an expression"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_formula_is_named(data, formula, message):
    with pytest.raises(pm.PymarkError, match=message):
        design_of(data, {"Phi": formula})


def test_a_condition_that_never_holds_is_pointed_out(data):
    with pytest.warns(pm.PymarkWarning, match="never TRUE"):
        design_of(data, {"Phi": "~I(sex == 'Male')"})


@pytest.mark.parametrize(
    "code",
    [
        "open('made', 'w')",
        "I(open('made', 'w'))",
        "{open('made', 'w')}",
        "`open('made', 'w')`",
        "I(w.tofile('made'))",
        "np.save('made', w)",
        "I(__import__('os').mkdir('made'))",
        "I([open('made', 'w') for x in w])",
        "I((lambda: open('made', 'w'))())",
        "I(w + f\"{open('made', 'w')}\")",
        "scale(w, _state=w)",
    ],
)
def test_python_in_a_formula_is_not_run(data, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pm.PymarkError):
        design_of(data, {"Phi": "~" + code})
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
def test_any_text_gives_a_design_or_a_clear_error(data, ddl):
    rng = random.Random(1)
    names = ["time", "Time", "sex", "w", "flood", "tide", "1", "0", "2", "2.5", "'M'", "TRUE"]
    operators = ["+", "-", "*", ":", "/", "^", " %in% ", "==", ">", "&", "%%", ",", ", df=", "|"]

    def text(depth):
        choice = rng.random() if depth else 0
        if choice < 0.3:
            return rng.choice(names)
        if choice < 0.6:
            return text(depth - 1) + rng.choice(operators[: rng.choice([4, 99])]) + text(depth - 1)
        if choice < 0.95:
            return f"{rng.choice(['', 'I', 'offset', *FUNCTIONS])}({text(depth - 1)})"
        return rng.choice("()[]{}`'\"\\~.$é\n\0") + text(depth - 1)

    compiler, designs = FormulaCompiler(data, ddl), 0
    for _ in range(1500):
        with contextlib.suppress(pm.PymarkError):
            assert np.isfinite(compiler.design({"Phi": "~" + text(3)}).matrix).all()
            designs += 1
    assert 200 < designs < 1300


def test_a_categorical_keeps_its_order_of_levels(frame):
    frame["sex"] = pd.Categorical(frame["sex"], ["M", "unused", "F"])
    for groups in (None, "sex"):
        assert columns(design_of(frame, {"Phi": "~sex"}, groups=groups)) == ["(Intercept)", "sexF"]


@pytest.mark.parametrize(("letters", "power", "terms"), [(5, 5, 31), (7, 4, 98), (4, 10**9, 15)])
def test_a_power_is_limited_by_the_terms_that_it_has(letters, power, terms):
    assert len(read_formula(f"~({'+'.join('abcdefg'[:letters])})^{power}").terms) == terms


@pytest.mark.parametrize(
    "term",
    [
        "I(scale(w) * scale(w))",
        "I(center(w) + center(w)^2)",
        "poly(scale(w), 2)",
        "I(w %in% c(Time + 7))",
        "I(w * (Time %in% w))",
        *(f"{name}(w, df=4)" for name in ("bs", "ns", "cr", "cc")),
    ],
)
def test_a_row_does_not_depend_on_the_others(data, term):
    design = design_of(data, {"Phi": "~" + term})
    alone = matrix(design, w=[8.0])
    np.testing.assert_allclose(matrix(design, w=[8.0, 0, 3])[:1], alone)


@pytest.mark.parametrize(
    ("text", "terms", "intercept"),
    [
        ("~(c+e*d)^2", ["c", "e", "d", "c:e", "c:d", "e:d", "c:e:d"], True),
        ("~a*(b-1)", ["a", "b", "a:b"], False),
    ],
)
def test_terms_keep_the_order_that_archives_rest_on(text, terms, intercept):
    found = read_formula(text)
    assert [":".join(each.label for each in term) for term in found.terms] == terms
    assert found.intercept == intercept


def test_formulaic_is_not_imported_for_constant_models():
    code = (
        "import sys, pandas, pymark\n"
        "from pymark.fitting import prepare\n"
        "frame = pandas.DataFrame({'ch': ['110', '101'], 'w': [1, 2]})\n"
        "prepare(frame, None, None, {}).design({'Phi': '~1'})\n"
        "sys.exit('formulaic' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
