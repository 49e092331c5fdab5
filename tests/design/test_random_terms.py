"""Random terms give each animal, in each of its cells, the right level and multiplier."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from stated_values import design_of

import pymark as pm


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    n = 60
    first = np.arange(n) % 5
    return pd.DataFrame(
        {
            "ch": ["0" * k + "1" + "".join(rng.choice(["0", "1"], 6 - k)) for k in first],
            "sex": rng.choice(["F", "M"], n),
            "site": rng.choice(list("abcdef"), n),
            "plot": rng.choice([10, 2, 33, 4, 5], n),
            "w": rng.normal(size=n),
            **{f"home{k}": rng.choice(list("uvwxyz"), n) for k in range(1, 7)},
        }
    )


def cells_of_animals(design, name):
    """A row for each record and each design row of its PIM, with the columns of both."""
    block, data = design.blocks[name], design.data
    cohort = np.minimum(data.encounters.first, block.cells.rows.shape[1] - 1)
    rows = block.cells.rows[data.histories.group, cohort].reshape(len(cohort), -1)
    record, row = np.nonzero(rows >= 0)[0], rows[rows >= 0]
    animals = data.frame.iloc[record].reset_index(drop=True)
    table = block.table.iloc[row].reset_index(drop=True)
    both = animals.drop(columns=table.columns, errors="ignore").join(table)
    return both.assign(record=record, row=row, real=block.index[row])


def effects(design, term, cells):
    multiplier = design.covariates.values[cells.record, term.source[cells.real]]
    level = term.level[term.of_real[cells.real], term.of_record[cells.record]]
    return term.value[cells.real] * multiplier, level


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("~sex + (1|time) + (1|site)", ["1|time", "1|site"]),
        ("~time + (1 | site:time)", ["1|site:time"]),
        ("~(1|site/plot)", ["1|site", "1|site:plot"]),
        *[(f"~({x}site)", ["1|site", "w|site"]) for x in ("1 + w|", "w|", "w||")],
        *[(f"~({x}|site)", ["w|site"]) for x in ("0 + w", "w - 1")],
        ("~(sex|site)", ["1|site", "sexM|site"]),
        ("~(0 + sex|site)", ["sexF|site", "sexM|site"]),
        ("~(1|site)+(w|site)+(1|site:time)+(1|time:site)", ["1|site", "w|site", "1|site:time"]),
        ("~(0 + I(w > 0 | Time > 2):Time|site) + I(w > 1 | w < 0)",
         ["I(w > 0 | Time > 2)FALSE:Time|site", "I(w > 0 | Time > 2)TRUE:Time|site"]),
        ("~(1|site/animal) + (1|animal)", ["1|site", "1|site:animal"]),
    ],
)  # fmt: skip
def test_terms_are_named(frame, formula, names):
    design = design_of(frame, {"Phi": formula})
    assert [term.name for term in design.random] == [f"Phi:{name}" for name in names]
    assert design.beta_names[0] == "Phi:(Intercept)"


@pytest.mark.parametrize("groups", [None, ["sex"], ["site", "sex"]])
@pytest.mark.parametrize("slope", ["1", "w", "Time", "w:Time"])
@pytest.mark.parametrize(
    "grouping", ["time", "Age", "site", "plot:sex", "site:time", "cohort:plot"]
)
def test_levels_and_multipliers_are_those_of_the_columns(frame, groups, slope, grouping):
    written = "1" if slope == "1" else f"0 + {slope}"
    formulas = {"Phi": "~I(w^2) + (1|plot)", "p": f"~({written}|{grouping})"}
    design = design_of(frame, formulas, groups=groups)
    cells, term, names = cells_of_animals(design, "p"), design.random[1], grouping.split(":")
    multiplier, level = effects(design, term, cells)
    assert_allclose(multiplier, cells.eval(slope.replace(":", "*")))
    applies = multiplier != 0
    found = term.levels[level[applies]].to_frame(index=False)
    assert found.columns.tolist() == names
    assert found.to_numpy().tolist() == cells.loc[applies, names].to_numpy().tolist()
    assert term.levels.is_unique
    assert term.levels.is_monotonic_increasing
    assert not term.value[design.blocks["Phi"].index].any()
    if set(names) - {*design.blocks["p"].table}:
        assert set(level[applies]) == set(range(len(term.levels)))

    given = {name: cells[name].to_numpy() for name in ["w", "sex", *design.blocks["p"].groupings]}
    other, own = design.blocks["p"].effects_at(cells.row.to_numpy(), given)
    assert not other[0].any()
    assert_allclose(own[0], multiplier)
    assert own[1].tolist() == level.tolist()


def test_a_grouping_may_change_in_time(frame):
    design = design_of(frame, {"Phi": "~(1|home)"})
    cells, term = cells_of_animals(design, "Phi"), design.random[0]
    homes = [row[f"home{row.time}"] for _, row in cells.iterrows()]
    assert term.levels[effects(design, term, cells)[1]].tolist() == homes


def test_a_level_is_named_only_where_its_data_columns_are_given(frame):
    design = design_of(frame, {"Phi": "~(1|time) + (1|plot) + (0 + w|animal)"})
    block, rows = design.blocks["Phi"], np.arange(2)
    assert block.groupings == {"plot": [2, 4, 5, 10, 33]}
    assert [level.tolist() for _, level in block.effects_at(rows, {})] == [[0, 1], *[[-1, -1]] * 2]
    named = block.effects_at(rows, {"plot": np.array([10.0, "2"], object), "w": np.array([3, 4])})
    assert named[1][1].tolist() == [3, 0]
    assert named[2][0].tolist() == [3, 4]
    with pytest.raises(pm.PymarkError, match="Unknown level of plot: '7'"):
        block.effects_at(rows, {"plot": np.array([2, 7])})


def test_fixed_cells_have_no_effect_and_no_level(frame):
    design = design_of(frame, {"p": {"formula": "~(1|time)", "fixed": {"time": 3, "value": 0}}})
    assert design.random[0].levels.tolist() == [2, 4, 5, 6, 7]
    assert design.random[0].value[design.blocks["p"].index[:3]].tolist() == [1, 0, 1]
    assert design_of(frame, {"p": {"formula": "~(1|time)", "fixed": 1}}).random == ()


def test_shared_parameters_share_their_levels(frame):
    formulas = {"p": {"formula": "~c + (1|time) + (0 + c|site)", "share": True}}
    design = design_of(frame, formulas, model="Huggins")
    by_time, by_site = design.random
    assert (by_time.name, by_site.name) == ("p:1|time", "p:c|site")
    for name in ("p", "c"):
        cells = cells_of_animals(design, name)
        assert by_time.levels[effects(design, by_time, cells)[1]].tolist() == cells.time.tolist()
        assert_allclose(effects(design, by_site, cells)[0], name == "c")


def test_an_animal_has_its_own_effect_and_a_formula_needs_no_fixed_part(frame):
    design = design_of(frame, {"Phi": "~0 + (1|animal)"})
    (term,) = design.random
    assert design.beta_names == ["p:(Intercept)"]
    assert (term.per_animal, len(term.levels), term.value.tolist()) == (True, 0, [1, 0])


def test_numbers_written_as_text_are_labels(frame):
    frame["ring"] = (np.arange(len(frame)) % 15).astype(str)
    assert len(design_of(frame, {"Phi": "~(1|ring)"}).random[0].levels) == 15


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~(1|one)", "has one level"),
        ("~(0 + time|time)", "has one level"),
        ("~(1|w)", "holds measurements"),
        ("~(1|gap)", "'gap' groups a random term of Phi, but is missing in row"),
        ("~(1|sit)", "Did you mean 'site'"),
        ("~(1|animal:time)", "new effect for each time"),
        ("~sex:(1|site)", "part of an interaction"),
        ("~(0|site)", "before its bar"),
        ("~(offset(w)|site)", "before its bar"),
        ("~(1|log(w))", "after its bar"),
        ("~(1|1)", "after its bar"),
        ("~(0 + I(0 * Time)|site)", "zero in every estimated cell"),
        ("~0 + (0 + Time|site)", "zero in every column"),
        *[(text, "cannot be read") for text in ("~(1|)", "~(|site)", "~(1|site", "~(1|a|b)")],
    ],
)
def test_a_bad_term_is_named(frame, formula, message):
    frame = frame.assign(one="x", gap=frame.site.mask(frame.index == 3))
    with pytest.raises(pm.PymarkError, match=message):
        design_of(frame, {"Phi": formula})


@pytest.mark.parametrize(
    ("columns", "formula", "message"),
    [
        ({}, "~(1|sex)", "only 2 levels"),
        ({"ring": range(60)}, "~(1|ring)", "is one animal"),
        ({"animal": ["fox", "badger"] * 30}, "~(1|animal)", "rename it"),
    ],
)
def test_a_doubtful_grouping_is_pointed_out(frame, columns, formula, message):
    with pytest.warns(pm.PymarkWarning, match=message):
        design_of(frame.assign(**columns), {"Phi": formula})


@pytest.mark.parametrize("grouping", ["animal", "site"])
def test_a_count_has_no_effect_of_the_animals(frame, grouping):
    with pytest.raises(pm.PymarkError, match="f0 counts animals"):
        design_of(frame, {"f0": f"~(1|{grouping})"}, model="Closed")
