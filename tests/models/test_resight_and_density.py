"""Mark-resight and density, against likelihoods that are written out animal by animal."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from stated_values import terms_at

import pymark as pm
from pymark.engine.runtime.devices import computing
from pymark.rmark_names import ABSENT_TYPES

Z = np.linspace(-9, 9, 361)
DENSITY = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()
SESSIONS, INTERVALS = [(0, 1, 2), (3, 4)], [0, 0, 1, 0]
SEEN, UNREAD, KNOWN, ALL = (
    "Unmarked Seen",
    "Marked Unidentified",
    "Known Marks",
    "Marked Superpopulation",
)


def marks(histories):
    return pd.DataFrame({"ch": histories, "w": np.linspace(-1, 1, len(histories))})


def ln_l(frame, model, formulas, beta, **processing):
    function = pm.log_likelihood(frame, None, formulas, model=model, **processing)
    with computing():
        return float(jax.jit(function)(np.array(beta))), function.real(np.array(beta))


def cut_normal(x, mean, variance):
    return stats.truncnorm.logpdf(x, -mean / variance**0.5, np.inf, mean, variance**0.5)


def chance(w, visit, sigma):
    return expit(-0.3 + 0.5 * w + 0.2 * visit + sigma * Z)


def of_marks(frame, sigma):
    total = 0.0
    for (ch, w), visits in itertools.product(zip(frame.ch, frame.w, strict=True), SESSIONS):
        trials = [(ch[j], chance(w, k, sigma)) for k, j in enumerate(visits) if ch[j] != "."]
        by_z = np.prod([0 * Z + 1, *(p if x == "1" else 1 - p for x, p in trials)], axis=0)
        total += np.log(DENSITY @ by_z)
    return total


def test_logit_normal_with_groups_and_a_covariate():
    frame = marks(["10110", "000..", "...01", "11100", "01011", "...00"]).assign(g=list("aaabbb"))
    seen, unread = {"b": [21, 9], "a": [30, 17]}, {"a": [1, 0, 0, 0, 0], "b": [0, 0, 1, 1, 0]}
    wanted = of_marks(frame, 0.8)
    for (g, own), (s, visits) in itertools.product(frame.groupby("g"), enumerate(SESSIONS)):
        there = own.w[own.ch.str[visits[0]] != "."]
        p = np.array([[chance(w, k, 0.8) for k in range(len(visits))] for w in there])
        mu = (p @ DENSITY).mean(0) + np.array(unread[g])[list(visits)] / len(there)
        together = np.mean([np.cov(each, aweights=DENSITY, ddof=0) for each in p], axis=0)
        variance = mu @ (1 - mu) + 2 * np.triu(together, 1).sum()
        wanted += cut_normal(seen[g][s], 15 * mu.sum(), 15 * variance)
    found, reals = ln_l(
        frame, "LogitNormalMR", {"p": "~w + Time", "sigma": "~1", "N": "~1"},
        [-0.3, 0.5, 0.2, np.log(0.8), np.log(15)],
        groups="g", time_intervals=INTERVALS, counts={SEEN: seen, UNREAD: unread},
    )  # fmt: skip
    assert found == pytest.approx(wanted, abs=1e-7)
    assert_allclose(reals["N"], [17, 17, 17, 18])


def test_immigration_and_emigration():
    frame = marks(["1.1.0", "00..1", ".1..1", "111.0"])  # on the fourth occasion all are away
    seen, unread, marked = [12, 9, 14, 8, 11], [0, 1, 0, 0, 1], [4, 5, 5, 5, 6]
    inside = np.array([[x != "." for x in ch] for ch in frame.ch])
    wanted, sizes = of_marks(frame, 0.6), []
    for visits in SESSIONS:
        mean = max(inside[:, j].sum() + seen[j] for j in visits) + 10
        sizes.append(max(marked[j] + seen[j] for j in visits) + 10 + 7)
        deviations = [1.5] * (len(visits) - 1) + [-1.5 * (len(visits) - 1)]
        for k, j in enumerate(visits):
            there = frame.w[inside[:, j]]
            mu = np.mean([DENSITY @ chance(w, k, 0.6) for w in (there if len(there) else [0])])
            mu, size = mu + unread[j] / max(len(there), 1), mean + deviations[k]
            wanted += stats.binom.logpmf(len(there), marked[j], size / sizes[-1])
            unmarked = size - len(there)
            wanted += cut_normal(seen[j], unmarked * mu, unmarked * mu * (1 - mu))
    found, reals = ln_l(
        frame, "IELogitNormalMR", {"p": "~w + Time", "sigma": "~1", "Nbar": "~1", "Nstar": "~1"},
        [-0.3, 0.5, 0.2, np.log(0.6), np.log(10), 1.5, np.log(7)],
        time_intervals=INTERVALS, counts={SEEN: seen, UNREAD: unread, ALL: marked},
    )  # fmt: skip
    assert found == pytest.approx(wanted, abs=1e-7)
    assert_allclose(reals["Nstar"], sizes)


def test_poisson_with_known_and_unknown_marks():
    frame = marks(["03-002", "+001-0", "..+004", "0205..", "..+0-0"])
    seen, unread, known, lengths = [40, 0, 33], [1, 2, 1], [3, 0, 0], [2, 0.5]
    codes = np.array([[ch[k : k + 2] for k in (0, 2, 4)] for ch in frame.ch])
    counted = np.char.isdigit(codes)
    used = counted | (codes == "+0") & (np.array(known) > 0)
    alpha = np.exp(0.6 + 0.3 * frame.w.to_numpy())
    rate, mean = alpha[:, None] * np.exp(0.5 * Z), alpha * np.exp(0.125)
    wanted = 0.0
    for i, j in np.argwhere(used):
        cut = 1 if known[j] else 1 - np.exp(-rate[i])
        wanted += np.log(DENSITY @ (stats.poisson.pmf(int(codes[i, j]), rate[i]) / cut))
    for j in (0, 2):
        m = mean[used[:, j]]
        mu = m.mean() + unread[j] / (known[j] or len(m) / (1 - np.exp(-m)).mean())
        wanted += cut_normal(seen[j], 20 * mu, 20 * (mu + (m**2).mean() * np.expm1(0.25)))
    for i in np.flatnonzero(used.any(axis=1)):
        state = np.array([1.0, 0, 0])  # here, away, dead
        for j in range((codes[i] != "..").argmax() + 1, 3):
            s = 0.8 ** lengths[j - 1]
            state = state @ [[0.9 * s, 0.1 * s, 1 - s], [0.7 * s, 0.3 * s, 1 - s], [0, 0, 1]]
            raised = 1 + (codes[:, j] == "+0").sum() / counted[:, j].sum()
            p = min(1, (1 - np.exp(-mean[i])) * raised)
            state = state * {"..": 1, "-0": [1 - p, 1, 1]}.get(codes[i, j], [p, 0, 0])
        wanted += np.log(state.sum())
    found, _ = ln_l(
        frame, "PoissonMR", {"alpha": "~w"}, [0.6, 0.3, *np.log([0.5, 20, 4, 1 / 9, 3 / 7])],
        time_intervals=lengths, counts={SEEN: seen, UNREAD: unread, KNOWN: known},
    )  # fmt: skip
    assert found == pytest.approx(wanted, abs=1e-7)


def test_the_chances_of_all_records_sum_to_one():
    """The counts of the unmarked are held against SciPy's distributions above."""
    values = {"p": 0.3, "c": 0.5, "sigma": 0.3, "sigmap": 0.9, "ptilde": 0.7, "N": 50, "U": 9}
    values |= {"alpha": 1.5, "Phi": 0.8, "GammaDoublePrime": 0.2, "GammaPrime": 0.4}
    every = ["".join(each) for each in itertools.product("01", repeat=3)]
    pairs = ["+0", *(f"{count:02}" for count in range(1, 40))]
    fixes = pd.DataFrame(itertools.product(every[1:], [0, 1, 1, 2]), columns=["ch", "TotalIn"])
    for frame, model, processing in (
        (marks(every), "LogitNormalMR", {"counts": {SEEN: 5}}),
        (
            marks([a + b for a in pairs for b in [*pairs, "-0"]]),
            "PoissonMR",
            {"counts": {SEEN: [5, 5], KNOWN: True}, "nodes": 9},
        ),
        (fixes.assign(TotalLocations=2), "DensityRanpc", {"areas": 1}),
    ):
        terms = terms_at(pm.process_data(frame, model, **processing), values)
        assert np.exp(terms.log_prob).sum() == pytest.approx(1, rel=1e-11)


MICE = pd.DataFrame(
    {
        "ch": ["110", "010", "101", "001", "100", "011"],
        "TotalIn": [8, 3, ".", 5, None, 1],
        "TotalLocations": [10, 4, ".", 10, None, 1],
        "freq": [3, 4, 2, 5, 6, 2],
    }
)


@pytest.mark.parametrize("conventions", ["pymark", "MARK"])
@pytest.mark.parametrize("observed", [False, True])
def test_density_and_its_error(conventions, observed, recwarn):
    formulas = {"p": {"formula": "~1", "share": True}}
    settings = {"areas": 2, "use_observed": observed, "conventions": conventions}
    fit = pm.mark(MICE, model="Densitypc", model_parameters=formulas, **settings)
    assert len(recwarn) == (conventions == "pymark")
    inside, fixes = np.array([[8, 3, 0, 5, 0, 1], [10, 4, 0, 10, 0, 1]])
    own = (fixes > 0) & observed

    def parts(beta):
        return 1 - expit(-beta[0]) ** 3, np.where(own, inside / fixes.clip(1), expit(beta[1]))

    def density(beta):
        p_star, share = parts(beta)
        return MICE.freq @ share / p_star / 2

    beta = fit.beta.estimate.to_numpy()
    slopes = np.array([density(beta + h) - density(beta - h) for h in 1e-6 * np.eye(2)]) / 2e-6
    p_star, share = parts(beta)
    binomial = own * share * (1 - share)
    by_animal = (1 - p_star + binomial / fixes.clip(1)) / p_star**2
    if conventions == "pymark":
        by_animal = (1 - p_star) * (share / p_star) ** 2 + binomial / (fixes - 1).clip(1) / p_star
    variance = slopes @ np.asarray(fit.beta_vcv) @ slopes + MICE.freq @ by_animal / 4
    assert_allclose(fit.derived["D"][["estimate", "se"]], [[density(beta), variance**0.5]], 1e-6)


def test_simulated_unmarked_sightings_have_the_spread_of_real_animals():
    sites = pd.DataFrame({"site": range(400), "freq": 2})
    design = pm.study_design("LogitNormalMR", sites, occasions=4, groups="site")
    frame = pm.simulate(design, {"p": 0.3, "sigma": 1.2, "N": 102}, seed=1)
    drawn = np.ravel(list(frame.attrs["counts"][SEEN].values()))
    rng = np.random.default_rng(1)
    p = expit(np.log(3 / 7) + 1.2 * rng.standard_normal((5000, 100)))
    real = rng.binomial(4, p).sum(axis=1)
    assert drawn.mean() == pytest.approx(real.mean(), abs=2.5)
    assert drawn.std() == pytest.approx(real.std(), rel=0.12)


BINARY, COUNTED = ["110", "001"], ["03-0", "+002"]


@pytest.mark.parametrize(
    ("model", "histories", "processing", "words"),
    [
        ("LogitNormalMR", BINARY, {}, "needs 'Unmarked Seen'"),
        ("LogitNormalMR", BINARY, {"counts": [5]}, "Give a dict"),
        ("LogitNormalMR", BINARY, {"counts": {"Unmarked Sen": 5}}, "Unmarked Seen"),
        ("LogitNormalMR", BINARY, {"counts": {SEEN: [5, 6, 7]}}, "one for each primary period"),
        ("LogitNormalMR", BINARY, {"counts": {SEEN: -5}}, "cannot be negative"),
        ("LogitNormalMR", BINARY, {"counts": {SEEN: 5, KNOWN: 2}}, "takes no 'Known Marks'"),
        ("LogitNormalMR", BINARY, {"counts": {SEEN: [5, 6]}, "groups": "w"}, "row for each group"),
        ("LogitNormalMR", BINARY, {"counts": {SEEN: {1: 5}}, "groups": "w"}, "for the group -1"),
        ("LogitNormalMR", ["1.0", "001"], {"counts": {SEEN: 5}}, "IELogitNormalMR"),
        ("IELogitNormalMR", BINARY, {"counts": {SEEN: [5] * 3, ALL: [2, 1, 2]}}, "On occasion 2"),
        ("PoissonMR", COUNTED, {"counts": {SEEN: [5, 6]}}, "needs 'Known Marks'"),
        ("PoissonMR", COUNTED, {"counts": {SEEN: [5, 6], KNOWN: [2, 2]}}, "has -0 where"),
        ("PoissonMR", ["03*0"], {"counts": {SEEN: [5, 6], KNOWN: 0}}, r"holds '\*0'"),
        ("Densitypc", BINARY, {"areas": 1}, "TotalIn"),
        ("Huggins", BINARY, {"areas": 1}, "choose a density model"),
        ("CJS", BINARY, {"counts": {SEEN: 5}}, "choose a mark-resight model"),
    ],
)
def test_bad_data_are_named(model, histories, processing, words):
    with pytest.raises(pm.PymarkError, match=words):
        pm.process_data(marks(histories), model, **processing)


@pytest.mark.parametrize(
    ("change", "areas", "words"),
    [
        ({}, None, "needs `areas`"),
        ({}, [1, 2], "one positive area"),
        ({"TotalIn": 11, "TotalLocations": 10}, 1, "above its TotalLocations"),
        ({"TotalIn": "."}, 1, "only one of"),
        ({"TotalIn": "some"}, 1, "no number of fixes"),
    ],
)
def test_bad_telemetry_is_named(change, areas, words):
    with pytest.raises(pm.PymarkError, match=words):
        pm.process_data(MICE.assign(**change), "Densitypc", areas=areas)


def test_doubtful_counts_are_warned_of():
    with pytest.warns(pm.PymarkWarning, match="On occasion 1, 'Known Marks'"):
        pm.process_data(marks(COUNTED), "PoissonMR", counts={SEEN: [5, 6], KNOWN: [7, 0]})
    with pytest.warns(pm.PymarkWarning, match="seen in occasion 2"):
        pm.process_data(marks(BINARY), "IELogitNormalMR", counts={SEEN: [5, 0, 4], ALL: True})


def test_abundance_is_no_animals_own():
    data = pm.process_data(marks(BINARY), "IELogitNormalMR", counts={SEEN: [5, 3, 4], ALL: True})
    for formulas, words in (({"alpha": "~w"}, "covariate 'w'"), ({"Nstar": {"fixed": 40}}, "Nbar")):
        with pytest.raises(pm.PymarkError, match=words):
            pm.mark(data, model_parameters=formulas)


@pytest.mark.parametrize("name", ABSENT_TYPES)
def test_a_type_with_no_definition_names_another(name, tmp_path):
    (path := tmp_path / "m.inp").write_text(
        f"proc chmatrix occasions=3 groups=1 etype={name}; 110 1; proc estimate; proc stop;"
    )
    for read in (lambda: pm.process_data(marks(BINARY), name), lambda: pm.read_mark_input(path)):
        with pytest.raises(pm.PymarkError, match=f"not fit {name}, .*[Uu]se '") as caught:
            read()
        assert pm.models.find_model(str(caught.value).split("se '")[1].split("'")[0])
