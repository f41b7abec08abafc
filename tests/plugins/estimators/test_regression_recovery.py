"""Known coefficients come back from people that the microsimulation made.

Each method simulates a population once, and fits samples drawn from it with replacement, as the
engine's own people are not independent of each other.
"""

import shutil
import textwrap

import numpy as np
import pandas as pd
import pytest

import sojourn
from fitting_helpers import simulated, terms

LIVES = """
    parameters.entry = 60
    time = { start_age = "entry", years = 5, step = 0.25 }
    states = { live = ["lean", "obese"], start = { lean = 0.6, obese = 0.4 } }
    transitions.none = { use = "rates", rates.lean.obese = 0 }
    mortality.all = { use = "hazard", rate = "0.06 * exp(0.04 * (floor(age) - 60))" }
    mortality.excess = { use = "hazard-ratios", ratios.obese = "exp(1.6 - 0.015 * floor(age))" }
"""
GAIN = """
    parameters.entry = 20
    time = { start_age = "entry", years = 5 }
    states = { use = "continuous-bmi", mean = 26, sd = 4, above = 14 }
    transitions.gain = { use = "growth-equations", mean = "0.1 - 0.006 * age + 0.015 * bmi" }
"""
GROWTH = """
    parameters.entry = 10
    parameters.x = "(1 - log(bmi)**-2) / 2"
    time = { start_age = "entry", years = 4, step = 2 }
    states = { use = "bmi-grid", box_cox = -2, mean = 0.44, sd = 0.006, high = 90 }
    [transitions.growth]
    use = "normal-increments"
    per = 2
    mean = "0.046 - 0.1 * x"
    sd = "0.002 * exp(0.1 * (age - 10))"
"""


@pytest.fixture(scope="module")
def cohort(tmp_path_factory, seeded):
    folder = tmp_path_factory.mktemp("cohort")
    (folder / "lives.toml").write_text(textwrap.dedent(LIVES))
    db = shutil.copy(seeded, folder)
    groups = [{"entry": age} for age in range(45, 85, 4)]
    lives = simulated(folder / "lives.toml", db, 1000, 1, groups).sort_values("age").groupby("id")
    first, last = lives.first(), lives.last()
    return first.assign(followup=last["age"] - first["age"], died=1 * (last["state"] == "dead"))


def weights_of(path, db, entries):
    """`id`, `age`, `entry` and `bmi` at every step."""
    frames = []
    for seed, entry in enumerate(entries):
        engine = {"engine": {"use": "microsim", "people": 1000, "histories": 1000}}
        run = sojourn.run(path, overrides=engine | {"entry": entry}, seed=seed, db=db)
        rows = run.table("history_bmi").rename(columns={"value": "bmi"})
        ids = rows["person"].astype(int) + 1000 * seed
        frames.append(rows[["age", "bmi"]].astype(float).assign(id=ids, entry=entry))
    return pd.concat(frames, ignore_index=True)


def two_part(people, write, db, method="gamma"):
    """The engine gives only mean costs, so each person's own is drawn here."""

    def fit(size, generator):
        sample = people.sample(size, replace=True, random_state=generator, ignore_index=True)
        obese = sample["state"] == "obese"
        spends = generator.random(size) < 1 / (1 + np.exp(1 - 0.03 * sample["age"] - 0.5 * obese))
        amount = np.exp(6 + 0.02 * sample["age"] + 0.3 * obese)
        noise = (
            generator.gamma(2, 0.5, size)
            if method == "gamma"
            else generator.lognormal(0, 0.7, size)
        )
        sample = sample.assign(cost=spends * amount * noise, weight=generator.uniform(1, 3, size))
        return sojourn.fit(
            "two-part", sample, covariates="state,age", weight="weight", method=method
        )

    truth = {"any:state[obese]": 0.5, "any:age": 0.03, "amount:constant": 6}
    truth |= {"amount:state[obese]": 0.3, "amount:age": 0.02}
    return fit, truth | ({} if method == "gamma" else {"amount:log_smearing": 0.7**2 / 2})


def two_part_with_smearing(people, write, db):
    return two_part(people, write, db, "log-ols")


def mortality_ratios(people, write, db):

    def fit(size, generator):
        sample = people.sample(size, replace=True, random_state=generator, ignore_index=True)
        sample["weight"] = generator.uniform(1, 3, size)
        options = {"covariates": "state*age", "prevalence": "age", "weight": "weight"}
        return sojourn.fit("mortality-ratios", sample, **options)

    ratios = {"state[obese]": 1.6, "age": 0.04, "state[obese]:age": -0.015}
    shares = {"prevalence[obese]:constant": np.log(0.4 / 0.6), "prevalence[obese]:age": 0}
    return fit, {term: np.exp(value) for term, value in ratios.items()} | shares


def synthetic_cohort(_, write, db):
    people = weights_of(write(GAIN), db, [25, 35, 45, 55] * 3)
    people["year"] = people["age"] - people["entry"]
    both = people[people["year"].isin([0, 5])]

    def fit(size, generator):
        sample = both.sample(2 * size, replace=True, random_state=generator, ignore_index=True)
        return sojourn.fit("synthetic-cohort", sample, year="year", ages="25,56", bootstrap=40)

    return fit, {"constant": 0.1, "age": -0.006, "bmi": 0.015}


def increments(_, write, db):
    paths = weights_of(write(GROWTH), db, [10] * 12).pivot(index="id", columns="age", values="bmi")

    def fit(size, generator):
        sample = paths.sample(size, replace=True, random_state=generator, ignore_index=True)
        average = sample.mean(axis=1)
        ill = 1 * (generator.random(size) < 1 / (1 + np.exp(5 - 0.2 * average)))
        visits = sample.assign(id=sample.index, average=average, ill=ill).melt(
            ["id", "average", "ill"], var_name="age", value_name="bmi"
        )
        options = {"covariates": "x", "sd_covariates": "age,x", "exposure": "average"}
        return sojourn.fit("increments", visits, diseases="ill", **options)

    truth = {"box_cox": -2, "mean:x": -0.1, "log_sd:age": 0.1, "log_sd:x": 0}
    return fit, truth | {"ill:intercept": -5, "ill:slope": 0.2}


EACH = pytest.mark.parametrize(
    "method", [two_part, two_part_with_smearing, mortality_ratios, synthetic_cohort, increments]
)


@pytest.mark.system
@EACH
def test_known_coefficients_come_back_and_intervals_cover(cohort, write, db, method):
    fit, truth = method(cohort, write, db)
    generator = np.random.default_rng(1)
    fits = [fit(600, generator) for _ in range(100)]
    true = pd.Series(truth)
    estimates, lower, upper = (
        pd.DataFrame([terms(each, column)[true.index] for each in fits], index=range(100))
        for column in ("estimate", "lower", "upper")
    )
    covered = (lower < true) & (true < upper)
    bias = (estimates.mean() - true) / estimates.std()
    print(f"{method.__name__}: {covered.mean(axis=None):.3f} of {covered.size} intervals cover;")
    print(f"the greatest bias is {abs(bias).max():.2f} standard errors")
    # The population is 17 or more times a sample, so it is itself off by up to a quarter of one.
    assert abs(bias).max() < 0.6, bias
    assert covered.mean(axis=None) == pytest.approx(0.95, abs=0.04), covered.mean()


@EACH
def test_known_coefficients_come_back(cohort, write, db, method):
    fit, truth = method(cohort, write, db)
    found = fit(2000, np.random.default_rng(1))
    for term, true in truth.items():
        assert abs(terms(found)[term] - true) < 3 * terms(found, "se")[term], term
