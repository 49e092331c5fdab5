"""What `plot` draws."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds, closed_fit, known_fates, movers, quietly
from matplotlib.figure import Figure

import pymark as pm
from pymark.results.averaging import Ensemble
from pymark.results.model_results import fitted_of
from pymark.results.plots import plot
from pymark.results.strokes import form_over_time


@pytest.fixture
def ax():
    return Figure().subplots()


def series(ax):
    return {line.get_label(): line for line in ax.lines if line.get_gid()}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_curve_and_its_band_are_the_predictions(ax):
    fit, weight = bird_fit("~sex+weight"), birds()[0].frame.weight
    assert fit.plot("Phi", x="weight", ax=ax) is ax
    x, y = series(ax)["M"].get_data()
    expected = pm.covariate_predictions(fit, "Phi", {"weight": x, "sex": "M"})
    assert (min(x), max(x)) == (weight.min(), weight.max())
    assert y == pytest.approx(expected.estimate)
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((expected.lcl.min(), expected.ucl.max()))
    assert legend(ax) == ["F", "M"]


def test_time_is_the_default_and_confounded_values_are_hollow(ax):
    fit = bird_fit("~time", "~time")
    fit.plot("Phi", ax=ax)
    (hollow,) = [line for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert list(hollow.get_xdata()) == [5]
    assert ax.get_xlabel() == "time"
    assert legend(ax) == ["no SE (confounded)"]


def test_a_time_varying_covariate_is_one_curve_and_what_is_held_is_stated(ax):
    bird_fit("~temp+weight").plot("Phi", x="temp", ax=ax)
    assert len(series(ax)) == 1
    assert ax.get_title("right") == f"weight = {birds()[0].frame.weight.mean():.3g}"


def test_labels_are_drawn_as_they_are_written():
    left, right = Figure().subplots(1, 2)
    fit = bird_fit("~colour+weight")
    fit.plot("Phi", x="colour", ax=left)
    fit.plot("Phi", x="weight", by="colour", ax=right)
    written = [r"\$5-\$9", "<b>grey</b>", "_red"]
    assert [text.get_text() for text in left.get_xticklabels()] == written
    assert sorted(legend(right)) == sorted(written)
    left.figure.savefig(io.BytesIO(), format="svg")


def test_a_number_as_by_gives_three_curves(ax):
    bird_fit("~rain+weight").plot("Phi", x="rain", by="weight", ax=ax)
    assert len(legend(ax)) == 3


def test_transitions_have_a_series_for_each_pair(ax):
    quietly(*movers()).plot("Psi", at={"stratum": "A"}, ax=ax)
    assert legend(ax) == ["B", "C"]


def test_a_single_destination_is_named_too(ax):
    quietly(*movers()).plot("Psi", at={"tostratum": "C", "stratum": ["A", "B"]}, ax=ax)
    assert legend(ax) == ["A, C", "B, C"]


def test_values_on_a_boundary_keep_the_scale_and_the_layout(ax):
    quietly(known_fates(), model_parameters={"S": "~time"}).plot("S", at={"time": 2}, ax=ax)
    assert ax.get_ylim() == (0, 1)
    assert ax.get_tightbbox().x0 > 0


def test_labels_named_like_results_are_kept_apart_from_them(ax):
    frame = birds()[0].frame.rename(columns={"sex": "parameter", "weight": "se"})
    fit = quietly(frame, groups="parameter", model_parameters={"Phi": "~parameter+se"})
    assert fit.real.parameter_.tolist()[:2] == ["F", "M"]
    fit.plot("Phi", x="se", ax=ax)
    x, y = series(ax)["M"].get_data()
    expected = pm.covariate_predictions(fit, "Phi", {"se": x, "parameter": "M"})
    assert (min(x), max(x)) == (frame.se.min(), frame.se.max())
    assert pytest.approx(expected[["se_", "estimate"]].to_numpy()) == np.array([x, y]).T


def test_a_model_set_draws_its_average(ax):
    models = pm.collect_models([closed_fit("Closed"), closed_fit("Closed", "~time")])
    models.plot("N", ax=ax)
    (line,) = series(ax).values()
    assert np.ravel(line.get_ydata()) == pytest.approx(pm.model_average(models, "N").estimate)


def test_a_new_figure_leaves_the_style_alone():
    import matplotlib.pyplot as plt

    plt.close(plt.figure())  # settles the backend
    before = dict(matplotlib.rcParams)
    plt.close(bird_fit().plot("p").figure)
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "wieght"}, "Did you mean 'weight'"),
        ({"x": "temp"}, "does not depend on temp"),
        ({"x": "rain"}, "does not depend on rain"),
        ({"by": "colour"}, "does not depend on colour"),
        ({"at": {"sex": "X"}}, "level of sex"),
        ({"x": [1, 2]}, "take names"),
        ({"ax": "left"}, "Axes"),
        ({"x": "sex", "panels": "sex"}, "on the x axis"),
        ({"panels": "sex", "ax": Figure().subplots()}, "Give a Figure"),
        ({"bye": "sex"}, "Did you mean 'by'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(pm.PymarkError, match=message):
        bird_fit("~sex+weight").plot("Phi", **arguments)


@pytest.fixture
def figure():
    return Figure()


def with_fixed(where):
    data = pm.process_data(birds()[0].frame, groups="sex")
    ddl = pm.make_design_data(data)
    ddl["p"]["fix"] = np.where(where(ddl["p"]), 0.9, np.nan)
    return quietly(data, ddl)


def test_a_fixed_value_is_a_cross_and_no_estimate(ax):
    with_fixed(lambda p: p.time == 3).plot("p", ax=ax)
    (line,) = series(ax).values()
    (cross,) = [each for each in ax.lines if each.get_marker() == "x"]
    assert (list(line.get_xdata()), list(cross.get_xdata())) == ([2, 4, 5, 6], [3])
    assert legend(ax) == ["fixed"]


def test_a_series_that_is_all_fixed_is_left_out_and_the_rest_is_named(ax):
    with_fixed(lambda p: p.sex == "M").plot("p", ax=ax)
    assert max(max(line.get_ydata()) for line in ax.lines if len(line.get_ydata())) < 0.9
    assert ax.get_title("left") == "95% intervals;\nfixed values left out"
    assert ax.get_title("right") == "sex = F"


def test_panels_share_their_styles_scales_and_legend(figure):
    fit = bird_fit("~sex+weight")
    first = fit.plot("Phi", by="weight", panels="sex", level=0.9, ax=figure)
    assert first is figure.axes[0]
    assert [each.get_title() for each in figure.axes] == ["sex = F", "sex = M"]
    assert figure.get_suptitle() == "90% intervals"
    assert len(figure.legends[0].get_texts()) == 3
    women, men = (list(series(each).values()) for each in figure.axes)
    assert [x.get_color() for x in women] == [x.get_color() for x in men]
    median = np.quantile(birds()[0].frame.weight, 0.5, method="nearest")
    expected = pm.covariate_predictions(fit, "Phi", {"weight": median, "sex": "M"})
    assert men[1].get_ydata() == pytest.approx(expected.estimate.item())


@pytest.fixture(scope="module")
def twelve_sites():
    frame = birds()[0].frame
    frame = frame.assign(site=np.arange(len(frame)) % 6)
    formulas = {"Phi": "~sex + site"}
    return quietly(frame, groups=["sex", "site"], begin_time=41650, model_parameters=formulas)


def test_a_crowded_figure_gets_panels_unless_told_otherwise(twelve_sites):
    for arguments, expected in [({}, 2), ({"panels": False}, 1), ({"by": "sex"}, 6)]:
        axes = twelve_sites.plot("Phi", ax=Figure(), **arguments).figure.axes
        assert len(axes) == expected
        assert sum(len(series(each)) for each in axes) == 12


def test_a_long_legend_stays_off_the_neighbouring_axes(twelve_sites, figure):
    left, right = figure.subplots(1, 2)
    twelve_sites.plot("Phi", ax=left)
    figure.draw_without_rendering()
    assert len(legend(left)) == 12
    assert left.bbox.x1 <= left.get_legend().get_window_extent().x0
    assert left.get_legend().get_window_extent().x1 < right.get_tightbbox().x0


def test_large_times_are_written_in_full(twelve_sites, figure):
    ax = twelve_sites.plot("Phi", ax=figure)
    figure.draw_without_rendering()
    assert all(text.get_text().startswith("416") for text in ax.get_xticklabels())
    assert not ax.xaxis.get_offset_text().get_text()


@pytest.mark.parametrize(("weight", "expected"), [(0.005, 1), (0.05, 2)])
def test_an_average_is_split_only_by_what_carries_weight(ax, weight, expected):
    fits = [fitted_of(bird_fit(each)) for each in ("~weight", "~sex+weight")]
    plot(Ensemble(fits, np.array([1 - weight, weight]), 0.95), "Phi", ax=ax)
    assert len(series(ax)) == expected


def test_several_parameters_together(ax):
    fit = bird_fit()
    fit.plot(["Phi", "p"], x="time", ax=ax)
    for name in ("Phi", "p"):
        assert series(ax)[name].get_ydata() == pytest.approx(pm.get_real(fit, name).estimate[0])


def test_a_long_series_of_few_values_is_drawn_in_stretches():
    def form(estimates):
        return form_over_time([pd.DataFrame({"estimate": estimates, "fixed": False})])

    assert form(np.repeat([0.4, 0.7], 10)) == "stretches"
    assert form(np.linspace(0.4, 0.7, 30)) == "band"
    assert form(np.tile([0.4, 0.7], 15)) == "joined points"


def test_constant_parameters_stand_side_by_side(ax):
    fit = bird_fit("~sex")
    fit.plot(["Phi", "p"], ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["Phi", "p"]
    assert sum(len(line.get_xdata()) for line in series(ax).values()) == 3


def test_a_legend_that_would_cover_error_bars_stands_beside(ax, figure):
    bird_fit("~sex*time").plot("Phi", level=0.999999, ax=ax)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    bars = [ax.transData.transform_path(x) for each in ax.collections for x in each.get_paths()]
    assert not any(bar.intersects_bbox(box, filled=False) for bar in bars)

    clear = bird_fit("~sex").plot("Phi", ax=figure)
    assert clear.bbox.contains(*clear.get_legend().get_window_extent().p0)


def test_a_centred_covariate_is_held_at_zero(ax):
    data, ddl = birds()
    weight, rain = data.frame.weight, ddl["Phi"].time.astype(int) / 10
    data = pm.process_data(data.frame.assign(weight=weight - weight.mean()), groups="sex")
    ddl = pm.make_design_data(data)
    ddl["Phi"]["rain"] = rain - 0.3
    fit = quietly(data, ddl, model_parameters={"Phi": "~sex+weight+rain"})
    assert set(fit.plot("Phi", x="sex", ax=ax).get_title("right").split(", ")) == {
        "weight = 0",
        "rain = 0",
    }
