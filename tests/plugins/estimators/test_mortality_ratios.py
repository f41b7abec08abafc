import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import sojourn
from fitting_helpers import suggested, terms
from helpers import ROOT, value
from sojourn.components import InputError
from sojourn_plugins.estimators.statistics import cox as cox_model

OPTIONS = {"died": "died_by_1992", "followup": "followup_months", "prevalence": "age"}
FORMULA = "state*age + smoking"


@pytest.fixture(scope="module")
def cohort():
    frame = pd.read_csv(ROOT / "seeds/tables/nhefs-smokers.csv").dropna(subset="bmi_1982")
    return frame.assign(
        age=frame["age_1971"] + 11,
        state=np.where(frame["bmi_1982"] < 30, "lean", "obese"),
        smoking=np.where(frame["quit_smoking_by_1982"], "former", "current"),
        weight=1 + frame["id"] % 5,
        town=frame["id"] % 70,
    )


def test_matches_statsmodels_with_the_age_at_entry(cohort):
    import statsmodels.api as sm

    found = sojourn.fit("mortality-ratios", cohort, covariates=FORMULA, age_at="entry", **OPTIONS)
    obese, age = 1.0 * (cohort["state"] == "obese"), cohort["age"]
    matrix = np.column_stack([obese, age, cohort["smoking"] == "former", obese * age])
    cox = sm.PHReg(cohort["followup_months"], matrix, cohort["died_by_1992"], ties="efron").fit()
    assert np.log(terms(found)[:4]).tolist() == pytest.approx(cox.params, rel=1e-5)
    assert (terms(found, "se") / terms(found))[:4].tolist() == pytest.approx(cox.bse, rel=1e-4)
    assert terms(found)["minus2loglik"] == pytest.approx(-2 * cox.llf)
    deaths = found.observed.query("count == 'deaths'").groupby("state").sum()
    assert deaths["expected"].tolist() == pytest.approx(deaths["observed"].tolist())


def test_a_rising_age_matches_statsmodels_on_a_row_for_each_year(cohort, monkeypatch):
    """With no year kept in memory, as for a large file. No obese person reaches the last years."""
    import statsmodels.api as sm

    monkeypatch.setattr(cox_model, "_KEPT", 0)
    # PHReg counts someone who enters at a death's time as at risk, so no death ends a year.
    years = cohort["followup_months"] / 12 + 0.01
    cut = (cohort["state"] == "obese") & (years > 6.5)
    people = cohort.assign(followup=years.mask(cut, 6.5), died=cohort["died_by_1992"] * ~cut)
    found = sojourn.fit("mortality-ratios", people, covariates="state + age**2", prevalence="age")
    rows = people.loc[people.index.repeat(np.ceil(people["followup"]).astype(int))]
    year = rows.groupby(level=0).cumcount().to_numpy()
    end = np.minimum(rows["followup"], year + 1).to_numpy()
    matrix = np.column_stack([rows["state"] == "obese", (rows["age"] + year) ** 2 / 1000])
    died = (rows["died"] * (end == rows["followup"])).to_numpy()
    cox = sm.PHReg(end, matrix, died, entry=year, ties="efron").fit()
    assert (np.log(terms(found)[:2]) * [1, 1000]).tolist() == pytest.approx(cox.params, rel=1e-5)
    assert terms(found)["minus2loglik"] == pytest.approx(-2 * cox.llf)


def test_prevalence_matches_statsmodels(cohort):
    import statsmodels.api as sm

    found = sojourn.fit("mortality-ratios", cohort, among="smoking", **OPTIONS)
    group = cohort["state"] + "/" + cohort["smoking"]
    logit = sm.MNLogit(group, sm.add_constant(cohort["age"])).fit(disp=0, cov_type="HC0")
    rows = found.terms[found.terms["term"].str.startswith("prevalence")]
    assert rows["term"].iloc[0] == "prevalence[lean/former]:constant"
    assert rows["estimate"].tolist() == pytest.approx(logit.params.T.to_numpy().ravel(), rel=1e-5)
    assert rows["se"].tolist() == pytest.approx(logit.bse.T.to_numpy().ravel(), rel=1e-3)


R = """
library(survival)
d <- read.csv("cohort.csv"); d$years <- d$followup_months / 12
d <- survSplit(Surv(years, died_by_1992) ~ ., d, cut = 1:10, zero = -1, episode = "k")
d$age <- d$age + d$k - 1
f <- coxph(Surv(tstart, years, died_by_1992) ~ state * age + smoking, d, weights = weight,
           cluster = town)
cat(format(c(coef(f), sqrt(diag(vcov(f)))), digits = 12))
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.system
def test_weights_clusters_and_rising_ages_match_r(cohort):
    cohort.to_csv("cohort.csv")
    printed = subprocess.run(["Rscript", "-e", R], capture_output=True, text=True, check=True)
    values, errors = np.array(printed.stdout.split(), float).reshape(2, -1)
    design = {"weight": "weight", "cluster": "town"}
    found = sojourn.fit("mortality-ratios", cohort, covariates=FORMULA, **design, **OPTIONS)
    assert np.log(terms(found)[:4]).tolist() == pytest.approx(values, rel=1e-6)
    ours = (terms(found, "se") / terms(found))[:4] * np.sqrt(69 / 70)  # R has no such factor
    assert ours.tolist() == pytest.approx(errors, rel=1e-5)


MODEL = """
    strata.smoking = ["current", "former"]
    time = { start_age = 60, years = 1 }
    states = { live = ["lean", "obese"], start = "each" }
    transitions.none = { use = "rates", rates.lean.obese = 0 }
    mortality.all = { use = "hazard", rate = 0.02 }
"""


def test_a_model_splits_the_rate_by_the_fitted_ratios_and_shares(cohort, db, run):
    options = OPTIONS | {"covariates": FORMULA, "among": "smoking"}
    b = terms(sojourn.fit("mortality-ratios", cohort, save="f", **options))
    obese, former = b["state[obese]"] * b["state[obese]:age"] ** 60, b["smoking[former]"]
    ratios = {"lean/current": 1, "lean/former": former}
    ratios |= {"obese/current": obese, "obese/former": obese * former}
    logs = [
        b.get(f"prevalence[{g}]:constant", 0) + 60 * b.get(f"prevalence[{g}]:age", 0)
        for g in ratios
    ]
    mean = np.average(list(ratios.values()), weights=np.exp(logs))
    found = run(MODEL, params="f")
    for group, ratio in ratios.items():
        state, smoking = group.split("/")
        dead = value(found, "occupancy", start_state=state, smoking=smoking, state="dead", age=61)
        assert dead == pytest.approx(-np.expm1(-0.02 * ratio / mean))


def test_a_state_without_deaths_is_flagged(cohort):
    spared = cohort.assign(died_by_1992=cohort["died_by_1992"] * (cohort["state"] == "lean"))
    found = sojourn.fit("mortality-ratios", spared, covariates="state,age", **OPTIONS)
    assert terms(found, "note")[:2].tolist() == ["not identified", ""]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_unit": "years"}, "follow-up ends after age 130; check --time-unit"),
        ({"covariates": "age"}, "no term reads state"),
        ({"where": "died_by_1992 == 0"}, "nobody dies"),
        ({"died": "cigarettes_per_day_1971"}, "neither 0 nor 1"),
        ({"prevalence_from": "nhanes-2017-2018"}, "each group needs both a share and a ratio"),
    ],
)
def test_refusals(cohort, db, options, message):
    with pytest.raises(InputError, match=message):
        sojourn.fit("mortality-ratios", cohort, **OPTIONS | options)


def test_from_nhanes_to_lifetime_cost_without_the_calibrated_factor(cli, outside):
    path = outside("people/nhanes_1999_2004_mortality.csv")
    options = "--followup followup_months --weight survey_weight --cluster psu --oldest 85"
    options += " --survey-strata stratum --columns smoking=smoker --among smoking --save nhanes"
    recode = ["--recode", "smoking.0=never,smoking.1=current"]
    assert cli("fit", "mortality-ratios", path, *options.split(), *recode).exit_code == 0
    command = ["run", "lifetime-cost", "--params", "nhanes", "--set", "time.start_age=60"]
    narrowing = suggested(cli(*command).stderr, "To narrow")
    assert cli(*command, *narrowing, "--draws", 5).exit_code == 0
    factors = sojourn.open_store().sql(
        "SELECT DISTINCT value FROM run_parameters WHERE name = 'median_mortality'"
    )
    assert factors["value"].tolist() == [1]
