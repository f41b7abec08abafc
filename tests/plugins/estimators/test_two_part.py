import numpy as np
import pandas as pd
import pytest

import sojourn
from fitting_helpers import suggested, terms
from helpers import rows, value
from sojourn.components import InputError

FORMULA = "state + age"


@pytest.fixture(scope="module")
def people():
    generator = np.random.default_rng(1)
    frame = pd.DataFrame({"age": generator.integers(20, 70, 1500)})
    frame["state"] = generator.choice(["healthy", "sick"], len(frame))
    frame["weight"] = generator.uniform(0.5, 3, len(frame))
    frame["town"] = generator.integers(60, size=len(frame))
    sick = frame["state"] == "sick"
    amount = np.exp(6 + 0.02 * frame["age"] + 0.5 * sick + generator.normal(size=len(frame)))
    return frame.assign(cost=amount * (generator.random(len(frame)) < 0.7 + 0.2 * sick))


def matrix(frame):
    return np.column_stack([np.ones(len(frame)), frame["state"] == "sick", frame["age"]])


@pytest.mark.parametrize("method", [pytest.param("gamma", marks=pytest.mark.system), "log-ols"])
def test_the_joint_covariance_is_that_of_a_jackknife_by_cluster(people, method):
    options = {"covariates": FORMULA, "weight": "weight", "cluster": "town", "method": method}

    def coefficients(frame):
        saved = sojourn.fit("two-part", frame, **options).parameters["fitted_spending"]
        return [row["value"] for row in saved["rows"]]

    left_out = np.array([coefficients(people[people["town"] != town]) for town in range(60)])
    jackknife = np.cov(left_out.T, bias=True) * 59
    found = sojourn.fit("two-part", people, **options).parameters["fitted_spending"]["covariance"]
    errors = np.sqrt(np.diag(jackknife))
    assert abs((found - jackknife) / np.outer(errors, errors)).max() < 0.08


def test_matches_statsmodels_on_the_raw_columns(people):
    import statsmodels.api as sm

    found = sojourn.fit("two-part", people, covariates=FORMULA)
    spenders = people[people["cost"] > 0]
    gamma = sm.families.Gamma(sm.families.links.Log())
    parts = [
        sm.Logit(1.0 * (people["cost"] > 0), matrix(people)).fit(cov_type="HC0", disp=0),
        sm.GLM(spenders["cost"], matrix(spenders), gamma).fit(cov_type="HC0", tol=1e-12),
    ]
    assert terms(found)[:6].tolist() == pytest.approx([b for p in parts for b in p.params], 1e-5)
    assert terms(found, "se")[:6].tolist() == pytest.approx([s for p in parts for s in p.bse], 1e-3)


MODEL = """
    time = { start_age = 60, years = 20 }
    states = { live = ["healthy", "sick"], start = "each" }
    transitions.none = { use = "rates", rates.healthy.sick = 0 }
    outcomes.cost = {}
    engine = { use = "cohort", correction = "start" }
"""


def test_a_model_spends_what_the_fit_predicts_and_holds_the_oldest_age(people, db, run):
    sojourn.fit("two-part", people, covariates=FORMULA, method="log-ols", oldest=65, save="f")
    held = people.assign(age=people["age"].clip(upper=65))
    spenders = held[held["cost"] > 0]
    line = np.linalg.lstsq(matrix(spenders), np.log(spenders["cost"]))[0]
    smearing = np.mean(spenders["cost"] / np.exp(matrix(spenders) @ line))
    odds = terms(sojourn.fit("two-part", held, covariates=FORMULA))[:3].to_numpy()
    years = matrix(pd.DataFrame({"state": "sick", "age": np.minimum(np.arange(60, 80), 65)}))
    expected = (np.exp(years @ line) * smearing / (1 + np.exp(-years @ odds))).sum()
    found = value(run(MODEL, params="f"), "cost", start_state="sick", age=60)
    assert found == pytest.approx(expected, rel=1e-7)


def test_a_model_is_refused_past_the_oldest_record(people, db, run):
    sojourn.fit("two-part", people, save="f")
    with pytest.raises(InputError, match="does not cover ages 70 to 80"):
        run(MODEL, params="f")
    with pytest.raises(InputError, match="--oldest 90 is outside the records' ages"):
        sojourn.fit("two-part", people, oldest=90)


def test_terms_that_the_records_cannot_give_are_flagged(people):
    always = people.assign(cost=people["cost"].where(people["state"] != "sick", people["age"]))
    found = sojourn.fit("two-part", always.assign(twin=people["age"]), covariates="state,age,twin")
    notes = terms(found, "note")
    assert notes["any:state[sick]"] == notes["amount:twin"] == "not identified"
    assert notes["amount:state[sick]"] == notes["any:constant"] == ""


def test_without_zeros_there_is_no_first_part(people):
    found = sojourn.fit("two-part", people, where="cost > 0", covariates="state")
    means = people[people["cost"] > 0].groupby("state")["cost"].mean()
    assert terms(found)["mean[sick]"] == pytest.approx(means["sick"])
    assert not terms(found).index.str.startswith("any").any()
    assert found.observed["observed"].notna().all()


def test_bad_costs_are_refused_and_empty_ones_counted(people):
    with pytest.raises(InputError, match="row 3: cost is negative"):
        sojourn.fit("two-part", people.assign(cost=people["cost"].mask(people.index == 3, -9)))
    with pytest.raises(InputError, match="0 in every row"):
        sojourn.fit("two-part", people.assign(cost=0))
    found = sojourn.fit("two-part", people.assign(cost=people["cost"].mask(people.index == 3)))
    assert found.dropped == {"no cost": [3]}


def test_standardised_means_of_meps(outside):
    found = sojourn.fit(
        "two-part",
        outside("people/meps_2018_adults_bmi.csv"),
        cost="total_expenditure",
        where="bmi >= 18.5",
        covariates="state + age + age**2 + sex + race + insurance",
    )
    assert terms(found)[-3:].tolist() == pytest.approx([7007, 7449, 8609], abs=0.5)


def test_from_meps_to_a_lifetime_cost(cli, outside):
    path = outside("people/meps_2018_adults_bmi.csv")
    formula = "state + age + age**2 + sex*race"
    options = ["--cost", "total_expenditure", "--covariates", formula, "--save", "meps"]
    assert cli("fit", "two-part", path, *options).exit_code == 0
    refusal = cli("run", "lifetime-cost", "--params", "meps", "--set", "analyses={}")
    assert suggested(refusal.stderr, "To keep")[1] == "costs.fitted.ages=[18,86]"

    assert cli("fit", "two-part", path, *options, "--oldest", 85).exit_code == 0
    stratum = {"race": "white", "sex": "female", "smoking": "never"}
    narrow = {"strata": {name: [level] for name, level in stratum.items()}}
    narrow |= {"time.start_age": 60, "results.omit": []}
    run = sojourn.run("lifetime-cost", params="meps", draws=40, overrides=narrow)
    where = {"method": "expected", "age": 60, "start_state": "obese", **stratum}
    low, cost, high = (value(run, "cost", c, **where) for c in ("lower", "value", "upper"))
    assert 0.85 * cost < low < cost < high < 1.15 * cost

    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    raw = pd.read_csv(path).query("10 <= bmi <= 100").assign(y=lambda f: f["total_expenditure"])
    classes = ["underweight", "normal", "overweight", "obese"]
    raw["state"] = pd.cut(raw["bmi"], [0, 18.5, 25, 30, 101], right=False, labels=classes)
    right = formula.replace("age**2", "I(age**2)")
    spends = smf.logit(f"I(1 * (y > 0)) ~ {right}", raw).fit(disp=0)
    gamma = sm.families.Gamma(sm.families.links.Log())
    amount = smf.glm(f"y ~ {right}", raw[raw["y"] > 0], family=gamma).fit(tol=1e-12)
    alive = rows(run, "occupancy", start_state="obese", **stratum).query("state != 'dead'")
    alive = alive.assign(age=alive["age"].astype(float)).sort_values(["state", "age"])
    present = alive["value"] * 1.03 ** (60 - alive["age"])
    years = (present + present.groupby(alive["state"]).shift(-1)) / 2
    held = alive.assign(age=alive["age"].clip(upper=85))
    assert cost == pytest.approx((years * spends.predict(held) * amount.predict(held)).sum(), 1e-5)
