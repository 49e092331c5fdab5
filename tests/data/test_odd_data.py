"""Frames and studies that are unusual, but valid."""

import numpy as np
import pandas as pd
import pytest

import pymark as pm

FRAME = pd.DataFrame(
    {
        "ch": ["1101", "0110", "1000", "0011", "1111", "1010", "1100", "0100"],
        "freq": [3, 5, 9, 2, 1, 4, 6, 7],
        "sex": list("FMFMFMMF"),
        "w": [1, 2, 4, 3, 2, 1, 5, 3],
    }
)
MODEL = {"groups": ["sex"], "model_parameters": {"Phi": {"fixed": 0.8}, "p": "~sex + w"}}


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.set_axis([7] * 8),
        lambda frame: frame.set_index(["sex", "w"], drop=False),
        lambda frame: frame[::-1],
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype({"ch": "category", "sex": "category", "freq": "uint8"}),
        lambda frame: frame.astype(object),
        lambda frame: frame.assign(ch=" " + frame.ch + " ", freq=frame.freq.astype(str)),
        lambda frame: frame.rename(columns={"freq": "Freq"}),
        lambda frame: pd.concat([frame, frame]).assign(freq=lambda both: both.freq / 2),
        lambda frame: pd.concat([frame, frame[:1].assign(ch="0000", freq=0, w=np.nan)]),
        lambda frame: frame.assign(notes=[[1]] * 8).rename(columns={"notes": 3}),
    ],
)
def test_the_same_animals_give_the_same_fit(change):
    changed = change(FRAME)
    before = changed.copy()
    pd.testing.assert_frame_equal(
        pm.mark(changed, **MODEL).beta, pm.mark(FRAME, **MODEL).beta, atol=1e-6
    )
    pd.testing.assert_frame_equal(changed, before)


def test_later_edits_to_the_frame_do_not_reach_the_data():
    frame = FRAME.copy()
    data = pm.process_data(frame)
    frame.loc[0, "w"] = 99
    assert data.frame["w"].tolist() == FRAME["w"].tolist()


@pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
class TestSmallStudies:
    def test_one_record(self):
        fit = pm.mark(pd.DataFrame({"ch": ["1011"]}))
        assert fit.real["estimate"].tolist() == pytest.approx([1, 2 / 3], abs=1e-4)
        assert fit.boundary == ["Phi:(Intercept)"]

    def test_two_occasions_tell_only_a_product(self):
        fit = pm.mark(pd.DataFrame({"ch": ["11", "10"], "freq": [30, 70]}))
        assert fit.real["estimate"].prod() == pytest.approx(0.3)
        assert (fit.npar, fit.npar_estimable) == (2, 1)

    def test_an_empty_cohort_leaves_the_others_alone(self):
        frame = FRAME[FRAME.ch.str[0] == "1"]
        later = pm.mark(frame.assign(ch="0" + frame.ch))
        pd.testing.assert_frame_equal(later.beta, pm.mark(frame).beta, atol=1e-6)

    def test_two_primary_periods_have_no_gamma_prime(self):
        formulas = {"p": {"share": True}, "GammaDoublePrime": {"fixed": 0}}
        fit = pm.mark(FRAME, model="RDHuggins", time_intervals=[0, 1, 0], model_parameters=formulas)
        assert fit.beta.index.tolist() == ["S:(Intercept)", "p:(Intercept)"]
        assert fit.converged
        assert fit.derived["N"]["se"].notna().all()

    def test_periods_with_one_occasion_or_no_captures(self):
        frame = FRAME.assign(ch=FRAME.ch.str[:3] + "00" + FRAME.ch.str[3])
        formulas = {"p": {"share": True}, "GammaDoublePrime": {"share": True}}
        intervals = pm.build_time_intervals(3, [3, 2, 1])
        fit = pm.mark(frame, model="Robust", time_intervals=intervals, model_parameters=formulas)
        p = fit.real.set_index("parameter").loc["p", "estimate"]
        assert fit.converged
        assert fit.derived["N"]["estimate"].tolist()[1:] == pytest.approx([0, 6 / p - 0.5], abs=0.1)


def test_a_successful_nest_ends_when_it_was_last_present():
    nests = pd.DataFrame({"FirstFound": [1], "LastPresent": 3, "LastChecked": 6, "Fate": 0})
    with pytest.warns(pm.PymarkWarning, match=r"\(row 0\).*check that Fate 0 is right"):
        histories = pm.process_data(nests, "Nest").histories
    assert (histories.live.sum(), histories.dead.sum()) == (2, 0)


def test_groups_that_look_alike_are_pointed_out():
    with pytest.warns(pm.PymarkWarning, match="both 'M' and 'm '"):
        pm.process_data(FRAME.assign(sex=["M", "m "] * 4), groups="sex")


def noted(frame, **attrs):
    frame = frame.copy()
    frame.attrs = attrs
    return frame


def test_what_a_reader_noted_is_the_default():
    frame = noted(FRAME, time_intervals=[1, 2, 3], begin_time=2000, groups=["sex"])
    data = pm.process_data(frame)
    assert (data.study.times, data.n_groups) == ((2000, 2001, 2003, 2006), 1)
    assert pm.process_data(data.source, **data.arguments).study == data.study
    assert pm.process_data(frame, time_intervals=[1, 1, 1], begin_time=1).study.times[-1] == 4


def test_noted_states_keep_their_order():
    frame = noted(pd.DataFrame({"ch": ["AB0"]}), strata_labels=["B", "A"])
    assert pm.process_data(frame, "Multistrata").study.states == ("B", "A")
    assert pm.process_data(frame.assign(ch="110")).study.states == ("1",)
    with pytest.warns(pm.PymarkWarning, match="State B is listed in data.attrs"):
        pm.process_data(frame.assign(ch="AA0"), "Multistrata")


def test_stale_notes_are_named_as_the_cause():
    frame = noted(FRAME, time_intervals=[1, 2, 3])
    with pytest.raises(pm.PymarkError, match=r"time_intervals came from data\.attrs"):
        pm.process_data(frame.assign(ch=frame.ch.str[:3]))


def test_several_initial_ages_go_to_a_group_called_age():
    frame = pd.DataFrame({"ch": ["110", "101"], "age": ["young", "adult"]})
    data = pm.process_data(frame, groups="age", initial_ages={"young": 0, "adult": 2})
    assert data.study.initial_ages == (2, 0)
