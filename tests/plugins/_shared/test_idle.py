"""Options of components, readers and estimators that are given where they do nothing."""

import math

import numpy as np
import pandas as pd
import pytest

import sojourn
from helpers import model, value

MODEL = model(
    "a b",
    2,
    'parameters.k = { by = ["from", "to", "term"], value.a.b = { constant = -2, age = 0 } }',
    'transitions.t = { use = "logit", coefficients = "k", read_as = "rates" }',
    'mortality.m = { use = "hazard", rate = 0.1 }',
    "outcomes = { cost = {}, qaly = {} }",
    'costs.c = { use = "per-state", values.b = 1 }',
    'costs.q = { use = "per-state", values = 1, outcome = "qaly" }',
)
ONE_WAY = {"use": "one-way", "measure": "cost", "parameters": {"k[a,b,constant]": [-3, -1]}}
EFFECT = {"use": "effect", "ratios": {"a": {"b": 0.5}}}
POLICY = {
    "use": "policy-optimisation",
    "treated": {"k[a,b,constant]": -3},
    "minimise": "cost",
    "budget": 0.5,
}


@pytest.mark.parametrize(
    ("section", "options", "idle", "note"),
    [
        ("transitions.t", None, {"terms": {"agee": "age - 50"}}, "did you mean 'age'?"),
        ("transitions.t", None, {"approximate": True}, "approximate has no effect"),
        ("transitions.e", EFFECT, {"begins": 50}, "the run is over by 50"),
        ("mortality.h", {"use": "hazard-ratios", "ratios": 2}, {"terms": {"x": 1}}, "without"),
        ("analyses.o", ONE_WAY, {"averted": True}, "averted has no effect on the measure cost"),
        ("analyses.o", ONE_WAY, {"labels": {"parameter": "x"}}, "replaces the parameter"),
        ("analyses.p", POLICY, {"paths": 100}, "paths has no effect"),
        ("analyses.p", POLICY, {"budgets": [0, 1]}, "budgets has no effect"),
    ],
)
def test_a_component_notes_it(run, section, options, idle, note):
    sound = {section: options} if options else {}
    assert not run(MODEL, sound).notes
    assert note in " ".join(
        run(MODEL, sound | {f"{section}.{k}": v for k, v in idle.items()}).notes
    )


def test_a_further_key_of_log_hazard_ratios_picks_the_rows(run):
    text = model(
        "a",
        1,
        'strata.sex = ["female", "male"]',
        'parameters.k.by = ["sex", "term"]',
        "parameters.k.value = { female.constant = 0.2, male.constant = 1 }",
        'mortality.m = { use = "hazard", rate = 0.1 }',
        'mortality.h = { use = "hazard-ratios", coefficients = "k" }',
    )
    done = run(text)
    for sex, log_ratio in (("female", 0.2), ("male", 1)):
        alive = value(done, "occupancy", sex=sex, state="a", age=1)
        assert alive == pytest.approx(math.exp(-0.1 * math.exp(log_ratio)))
    described = {"by": ["study", "term"], "value": {"trial": {"constant": 1}}}
    alive = value(run(text, {"k": described}), "occupancy", sex="female", state="a", age=1)
    assert alive == pytest.approx(math.exp(-0.1 * math.e))


def said_by(command, *arguments, **options):
    notes = []
    with sojourn.observe(note=notes.append):
        command(*arguments, **options)
    return [note for note in notes if "has no effect" in note]


@pytest.mark.parametrize(
    ("text", "option", "given"),
    [
        ("age,deaths,population\n0,1,100\n1,2,100\n", "per", 1000),
        (
            "measure,sex,age,cause,metric,year,val\nPrevalence,Male,20-24,Gout,Number,2019,5\n",
            "per",
            1000,
        ),
        ("k,value\na,-99\nb,2\n", "missing", "-999"),
        ("k,value\na,40000\nb,40001\n", "dates", "serial"),
        ("id,sex,age,bmi\n1,F,40,25\n2,M,50,30\n", "dates", "serial"),
    ],
)
def test_an_import_notes_it(db, write, text, option, given):
    path = write(text, "t.csv")
    assert not said_by(sojourn.import_data, path, "t")
    (note,) = said_by(sojourn.import_data, path, "t", **{option: given})
    assert note.startswith(f"--{option} ")


def test_a_mark_that_is_met_has_no_note(db, write):
    one, other = write("id,x\n1,-99.0\n2,2.5\n", "a.csv"), write("id,y\n1,3\n2,4\n", "b.csv")
    assert not said_by(sojourn.import_data, one, "t", missing="-99")
    assert not said_by(sojourn.import_data, [one, other], "t", missing="-99", join="id")


def test_a_fit_notes_it(db, write):
    random = np.random.default_rng(1)
    people = pd.DataFrame({"id": range(200), "x": random.normal(size=200), "age": 40})
    people["cost"] = random.gamma(2, 50, 200) * (random.random(200) > 0.3)
    assert not said_by(sojourn.fit, "two-part", people, covariates="x")
    notes = said_by(sojourn.fit, "two-part", people, covariates="x", bmi="b", oldest=40)
    assert [note.split()[0] for note in notes] == ["--oldest", "--bmi"]
    later = people.assign(state=np.where(people["x"] > 0.5, "b", "a"), time="2001-01-01", age=41)
    visits = pd.concat([people.assign(state="a", time="2000-01-01"), later], ignore_index=True)
    (note,) = said_by(sojourn.fit, "panel-markov", visits, moves="a-b", time_unit="days")
    assert note == "--time-unit has no effect, as time holds dates"
    rates = 'transitions.t = { use = "rates", rates.a.b = "r" }'
    path = write(model("a b", 2, "parameters.r = 0.1", rates))
    options = {"model": str(path), "parameters": "r", "cumulative_deaths": True}
    (note,) = said_by(sojourn.fit, "likelihood", visits.drop(columns="age"), **options)
    assert note.startswith("--cumulative-deaths")
