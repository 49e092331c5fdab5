"""Posteriors that were published, sampled again under their priors.

    python -m validation.published_posteriors [case ...]

The files are read from ../shared/reference/hierarchical, and each names its source.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpyro import distributions as dist
from scipy.special import expit, logit

import pymark as pm
from pymark.posterior.convergence import diagnose

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "reference" / "hierarchical"
ERRORS_ALLOWED = 3.5
# Each statistic, and its Monte Carlo error as a multiple of that of a normal's mean.
STATISTICS = {
    "mean": (np.mean, 1.0),
    "sd": (np.std, 1.0),
    "median": (np.median, 1.25),
    "q2.5": (lambda x: np.quantile(x, 0.025), 2.7),
    "q97.5": (lambda x: np.quantile(x, 0.975), 2.7),
}
UNIFORM = dist.Uniform(0, 1)
UNIFORM_LOGIT = dist.Logistic(0, 1)
MARK_MEAN, MARK_BETA = dist.Normal(0, 100), dist.Normal(0, 1.75)
MARK_SPREAD = dist.TransformedDistribution(
    dist.InverseGamma(0.001, 0.001), dist.transforms.PowerTransform(0.5)
)

Drawn = dict[str, Any]  # by published name, (chains × draws,) values
Sampler = Callable[..., pd.DataFrame]  # takes the arguments of `sample`, and gives the draws


class Case(NamedTuple):
    """Attributes:
    ess: The least effective size of the published run, or 100 if its file states none.
    digits: The decimals that it prints.
    """

    draw: Callable[[pd.DataFrame, Sampler], Drawn]
    ess: int
    digits: int


def binomial_year(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    priors = {"S:(Intercept)": MARK_MEAN, "S:1|time": MARK_SPREAD}
    x = sample(frame, None, {"S": "~(1|time)"}, priors=priors, model="Known")
    return {
        "mu_logit_S": x["S:(Intercept)"],
        "sigma_logit_S": x["S:1|time"],
        **{f"logit_S_{t}": logit(x[f"S[time={t + 1}]"]) for t in (1, 6)},
        "neg2lnl": x["neg2lnl"],
    }


def mallard_year(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    priors = {"S:(Intercept)": MARK_MEAN, "S:1|time": MARK_SPREAD, "f": MARK_BETA}
    x = sample(frame, None, {"S": "~(1|time)", "f": "~-1+time"}, priors=priors, model="Brownie")
    return {
        "mu_logit_S": x["S:(Intercept)"],
        "sigma_logit_S": x["S:1|time"],
        "logit_f_year_42": x.filter(like="f:time").iloc[:, 41],
        "neg2lnl": x["neg2lnl"],
    }


def water_level(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    data = pm.process_data(frame)
    ddl = pm.make_design_data(data)
    is_low = np.array(list("AAAALLLAAALALALLLLAL")) == "L"
    ddl["Phi"]["low"] = 1.0 * is_low[ddl["Phi"].Time.astype(int)]
    ddl["Phi"]["average"] = 1 - ddl["Phi"].low
    formulas = {"Phi": "~average + (0+average|time) + (0+low|time)", "p": "~-1+time"}
    spreads = dict.fromkeys(["Phi:average|time", "Phi:low|time"], MARK_SPREAD)
    x = sample(data, ddl, formulas, priors={"Phi": MARK_MEAN, "p": MARK_BETA, **spreads})
    return {
        "mu_logit_low": x["Phi:(Intercept)"],
        "average_minus_low": x["Phi:average"],
        "sigma_logit_average": x["Phi:average|time"],
        "sigma_logit_low": x["Phi:low|time"],
    }


def dipper_individual(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    wings = frame.wing_length.repeat(frame.freq)
    frame = frame.assign(wing=(frame.wing_length - wings.mean()) / wings.std())
    priors = {"Phi": dist.Normal(0, 1.5), "Phi:1|animal": dist.Uniform(0, 10), "p": UNIFORM}
    x = sample(frame, None, {"Phi": "~wing + (1|animal)"}, priors=priors)
    names = {"intercept": "Phi:(Intercept)", "slope": "Phi:wing", "sd_individual": "Phi:1|animal"}
    return {"p": x["p"], **{name: x[own] for name, own in names.items()}}


def dipper_time(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    x = sample(frame, None, {"Phi": "~time", "p": "~time"}, priors={"Phi": UNIFORM, "p": UNIFORM})
    survival = {f"Phi_{t}": x[f"Phi[time={t}]"] for t in range(1, 7)}
    return survival | {f"p_{t}": x[f"p[time={t}]"] for t in range(2, 8)}


def geese_dirichlet(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    priors = {"S": UNIFORM, "p": UNIFORM, "Psi": dist.Dirichlet(np.ones(3))}
    x, sites = sample(frame, priors=priors, model="Multistrata"), "123"
    moves = [(a, b) for a in sites for b in sites if a != b]
    rates = {f"{name}_{a}": x[f"{name}[stratum={a}]"] for name in "Sp" for a in sites}
    return rates | {f"Psi_{a}{b}": x[f"Psi[stratum={a} tostratum={b}]"] for a, b in moves}


def shearwater_multievent(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    """The source also explains the first sighting. So each bird is released an occasion earlier
    in a state R, from which it moves to its first state and is sure to be seen."""
    early = frame.ch.str.replace("^(0*)", r"\1R", n=1, regex=True)
    data = pm.process_data(frame.assign(ch=early), "HidMarkov", strata_labels="12R", events="3")
    ddl = pm.make_design_data(data, {"Psi": {"subtract_stratum": ["1", "2", "2"]}})
    ddl["S"].loc[ddl["S"].stratum == "R", "fix"] = 1
    ddl["Psi"].loc[ddl["Psi"].tostratum == "R", "fix"] = 0
    ddl["p"].loc[(ddl["p"].Age == 1) | (ddl["p"].stratum == "R"), "fix"] = 1
    ddl["Delta"].loc[ddl["Delta"].stratum == "R", "fix"] = 0
    formulas = {"pi": {"fixed": 0}, "Delta": "~stratum"}
    x = sample(data, ddl, formulas, priors=dict.fromkeys(["S", "p", "Psi", "Delta"], UNIFORM))
    moves = {"Psi_BN": "12", "Psi_NB": "21", "pi_B": "R1"}
    found = {name: x[f"Psi[stratum={a} tostratum={b}]"] for name, (a, b) in moves.items()}
    for state, code in (("B", 1), ("N", 2)):
        found[f"S_{state}"] = x[f"S[stratum={code}]"]
        found[f"p_{state}"] = x.filter(regex=rf"^p\[stratum={code}(?! age)").squeeze()
        found[f"determined_{state}"] = 1 - x[f"Delta[stratum={code}]"]
    return found


def woodchat_age(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    data = pm.process_data(frame, groups="marked_as")
    ddl = pm.make_design_data(data)
    ddl["Phi"]["first"] = 1 * ((ddl["Phi"].marked_as != "adult") & (ddl["Phi"].Age == 0))
    x = sample(data, ddl, {"Phi": "~first"}, priors={"Phi": UNIFORM, "p": UNIFORM})
    adult = x["Phi:(Intercept)"]
    return {"Phi_first_year": expit(adult + x["Phi:first"]), "Phi_adult": expit(adult), "p": x["p"]}


def _warblers(frame: pd.DataFrame, sample: Sampler, *slopes: str) -> tuple[Any, Drawn]:
    terms = [(name, by) for name in ("Phi", "p") for by in ("site", "time")]
    priors = {f"{name}:1|{by}": dist.Uniform(0, 3) for name, by in terms}
    priors |= {f"{name}:(Intercept)": UNIFORM_LOGIT for name in ("Phi", "p")}
    priors |= {f"Phi:{each}": dist.Normal(0, 10**0.5) for each in slopes}
    formulas = {
        "Phi": "~" + " + ".join([*slopes, "(1|site) + (1|time)"]),
        "p": "~(1|site) + (1|time)",
    }
    x = sample(frame.astype({"site": "category"}), None, formulas, priors=priors)
    return x, {
        **{f"{name}_mean": expit(x[f"{name}:(Intercept)"]) for name in ("Phi", "p")},
        **{f"sd_{name}_{by.replace('time', 'year')}": x[f"{name}:1|{by}"] for name, by in terms},
        **{f"beta_{each}": x[f"Phi:{each}"] for each in slopes},
    }


def warbler_site_year(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    x, found = _warblers(frame, sample)
    at_site = {k: x["Phi:(Intercept)"] + x[f"Phi:1|site[{k}]"] for k in (1, 2)}
    return found | {f"Phi_site_{k}": expit(each) for k, each in at_site.items()}


def warbler_site_covariates(frame: pd.DataFrame, sample: Sampler) -> Drawn:
    return _warblers(frame, sample, "gdd1", "gdd2", "lat")[1]


CASES = {
    each.draw.__name__: each
    for each in [
        Case(woodchat_age, 100, 3),
        Case(dipper_time, 90, 2),
        Case(geese_dirichlet, 100, 2),
        Case(shearwater_multievent, 100, 2),
        Case(dipper_individual, 170, 2),
        Case(binomial_year, 100, 5),
        Case(water_level, 100, 5),
        Case(mallard_year, 100, 3),
        Case(warbler_site_year, 104, 3),
        Case(warbler_site_covariates, 94, 3),
    ]
}


def compare(name: str, folder: Path = FOLDER, chains: int = 4, **options: Any) -> pd.DataFrame:
    """Each published figure beside pymark's. `errors` is their difference, less rounding, in
    Monte Carlo errors of the two runs."""
    case, source = CASES[name], json.loads((folder / f"{name}.json").read_text("utf-8"))

    def sample(*arguments: Any, **keywords: Any) -> pd.DataFrame:
        return pm.sample(*arguments, seed=1, chains=chains, **options, **keywords).draws

    rows, frame = [], pd.read_csv(folder / source["data_file"], dtype={"ch": str})
    for quantity, draws in case.draw(frame, sample).items():
        ess = diagnose(np.reshape(np.asarray(draws), (1, chains, -1)))[1][0]
        error = np.std(draws) * np.sqrt(1 / case.ess + 1 / ess)
        for statistic, printed in source["printed"][quantity].items():
            function, multiple = STATISTICS[statistic]
            gap = max(abs((found := function(draws)) - printed) - 0.5 * 10.0**-case.digits, 0)
            rows.append((quantity, statistic, printed, found, ess, gap / (multiple * error)))
    return pd.DataFrame(
        rows, columns=["quantity", "statistic", "printed", "found", "ess", "errors"]
    )


def main(names: list[str]) -> int:
    failed = []
    for name in names or CASES:
        began = time.process_time()
        table = compare(name)
        failed += [name] * bool(table.errors.max() > ERRORS_ALLOWED)
        print(
            f"\n{name}: {len(table)} figures, at most {table.errors.max():.1f} errors apart; "
            f"{time.process_time() - began:.0f} s of CPU"
        )
        shown = table[(table.statistic == "mean") | (table.errors > ERRORS_ALLOWED)]
        print(shown.round(3).to_string(index=False), flush=True)
    print(f"\nDisagree: {', '.join(failed)}" if failed else "\nAll agree.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
