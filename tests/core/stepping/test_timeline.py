"""Times that are equal on paper, steps of several lengths, and a section's own counting."""

import math

import numpy as np
import pytest

from helpers import model, rows, value

STEPS = {"1 day": "1 / 365.25", "1 week": "7 / 365.25", "3 weeks": "21 / 365.25"}
STEPS |= {"1 month": "1 / 12", "1 quarter": "1 / 4"}
FIRST_STEPS = [
    "cycle < {n}",
    "cycle <= {n} - 1",
    "time < {n} * step",
    "time < {n} * {dt}",
    "time <= ({n} - 1) * {dt}",
    "not time >= {n} * {dt}",
    "time - {n} * {dt} < 0",
    "left_{n} > 0",
    "time / ({dt}) < {n}",
    "floor(time / ({dt})) < {n}",
    "{n} * (time == ({n} - 1) * {dt})",
    "age < 47.3 + {n} * {dt}",
    "(age - 47.3) / ({dt}) < {n}",
    "year < 2025 + {n} * {dt}",
    "state_time < {n} * {dt}",
    "time_in('a') < {n} * {dt}",
    "by_time_{n}",
    "by_age_{n}",
    "by_cycle_{n}",
]


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("engine", ["cohort", "microsim"])
def test_a_rule_for_the_first_n_steps_pays_n_however_it_is_written(run, step, engine):
    dt, seed = STEPS[step], list(STEPS).index(step)
    counts = np.random.default_rng(seed).choice(np.arange(1, 60), 5, replace=False).tolist()
    lines = [
        f'time = {{ start_age = 47.3, start_year = 2025, steps = 60, step = "{step}" }}',
        'states = { live = ["a", "b"], start = "a" }',
    ]
    for n in counts:
        end = n * eval(dt)
        lines.append(f'parameters.left_{n} = "{n} * {dt} - time"')
        for key, begin, stop in (("time", 0, end), ("age", 0, 47.3 + end), ("cycle", 0, n)):
            cells = f'{{ "{begin}" = 1, "{stop:.5f}" = 0 }}'
            lines.append(f'parameters.by_{key}_{n} = {{ by = "{key}", value = {cells} }}')
        section = 'use = "per-state", per = "step"'
        for form, rule in enumerate(FIRST_STEPS):
            amount = rule.format(n=n, dt=dt)
            lines.append(f'costs.n{n}_{form} = {{ {section}, values.a = "{amount}" }}')
        window = f'ages = [0, "47.3 + {n} * {dt}"]'
        lines.append(f"costs.n{n}_window = {{ {section}, values.a = 1, {window} }}")
    chosen = {"engine.use": engine, "time.within_step": "start"}
    done = run("\n".join(lines), chosen | ({"engine.people": 2} if engine == "microsim" else {}))
    paid = done.table("cost_by_component").set_index("component")["value"]
    assert len(paid) == len(counts) * (len(FIRST_STEPS) + 1)
    assert paid.to_dict() == pytest.approx(
        {name: int(name[1:].split("_")[0]) for name in paid.index}
    )


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("within_step", ["start", "average"])
def test_a_shift_after_n_steps_comes_after_n(run, step, within_step):
    for n in np.random.default_rng(1).choice(np.arange(1, 40), 2).tolist():
        for time in (f'"{n} * {STEPS[step]}"', f"{n * eval(STEPS[step]):.4f}"):
            text = f"""
                time = {{ steps = 40, step = "{step}", within_step = "{within_step}" }}
                states = {{ live = ["a", "b"], start = "a" }}
                transitions.stop = {{ use = "shift", time = {time}, shares.a.b = 1 }}
                costs.drug = {{ use = "per-state", per = "step", values.a = 1 }}
            """
            assert value(run(text), "cost") == pytest.approx(n, rel=1e-9)


def test_a_small_number_that_is_no_time_is_compared_as_it_is(run):
    text = model("a", 10, 'costs.c = { use = "per-state", values = "exp(-5 * time) > 0" }')
    assert value(run(text), "cost") == 10


def test_a_users_own_names_win(run):
    text = model(
        "a",
        2,
        "parameters = { cycle = 7, logit = 2 }",
        "strata = { step = [3] }",
        'costs.c = { use = "per-state", values = "cycle * step * logit", per = "step" }',
        step=0.5,
    )
    assert value(run(text), "cost") == 4 * 42


@pytest.mark.parametrize(
    ("amount", "expected"),
    [
        ("normal_cdf(1.959963984540054)", 0.975),
        ("normal_quantile(0.975)", 1.959963984540054),
        ("logistic(log(3))", 0.75),
        ("logit(0.75)", math.log(3)),
    ],
)
def test_the_functions_of_probabilities(run, amount, expected):
    text = model("a", 1, f'costs.c = {{ use = "per-state", values = "{amount}" }}')
    assert value(run(text), "cost") == pytest.approx(expected, rel=1e-12)


BANDS = [{"until": 1, "length": "3 months"}, {"length": 2}]


@pytest.mark.parametrize("horizon", [{"time.years": 5}, {"time.steps": 6}, {"time.end_age": 5}])
@pytest.mark.parametrize("engine", ["cohort", "life-table", "microsim"])
def test_steps_of_several_lengths(run, horizon, engine):
    text = model(
        "a",
        1,
        'mortality.all = { use = "hazard", rate = 0.2 }',
        'costs.c = { use = "per-state", values = "cycle", per = "step" }',
    )
    own = {"engine.people": 2, "engine.deaths": "weights"} if engine == "microsim" else {}
    done = run(text, {"time.step": BANDS, "engine.use": engine} | horizon | own)
    ages = np.array([0, 0.25, 0.5, 0.75, 1, 3, 5])
    assert list(rows(done, "occupancy", state="a")["age"]) == list(ages)
    alive = np.exp(-0.2 * ages)
    assert value(done, "life_years") == pytest.approx(np.trapezoid(alive, ages), rel=1e-12)
    assert value(done, "cost") == pytest.approx((alive[1:] + alive[:-1]) / 2 @ np.arange(6))


def test_simpsons_rule_takes_each_band_by_itself(run):
    text = model("a", 5, 'mortality.all = { use = "hazard", rate = 0.2 }')
    done = run(text, {"time.step": BANDS, "engine.correction": "simpson"})
    assert value(done, "life_years") == pytest.approx(5 * (1 - math.exp(-1)), rel=2e-4)


@pytest.mark.parametrize(
    "bands",
    [
        "[{until=2,length=1},{until=1,length=1},{length=1}]",
        "[{until=1,length=1},{until=1,length=1},{length=1}]",
        "[{length=1},{length=2}]",
        "[{until=1,length=1}]",
        "[]",
    ],
)
def test_bands_that_do_not_rise_are_refused(cli, write, bands):
    done = cli("run", write(model("a", 5)), "--set", f"time.step={bands}")
    assert done.exit_code == 2 and "rising `until`" in done.stderr


def test_an_idle_band_and_a_short_step_are_noted(run):
    (note,) = run(model("a", 0.5), {"time.step": BANDS}).notes
    assert "later bands are idle" in note
    (note,) = run(model("a", 3), {"time.step": [{"until": 1, "length": 0.4}, {"length": 1}]}).notes
    assert "its last step is 0.2 year" in note


@pytest.mark.parametrize("engine", ["cohort", "microsim"])
def test_a_section_may_have_its_own_correction(run, engine):
    sections = (
        f'costs.{each} = {{ use = "per-state", values = 1, correction = "{each}" }}'
        for each in ("start", "end", "exact")
    )
    text = model("a", 1, 'mortality.all = { use = "hazard", rate = 1 }', *sections)
    own = {"engine.people": 2, "engine.deaths": "weights"} if engine == "microsim" else {}
    done = run(text, {"engine.use": engine} | own)
    paid = done.table("cost_by_component").set_index("component")["value"].to_dict()
    assert paid == pytest.approx({"start": 1, "end": math.exp(-1), "exact": 1 - math.exp(-1)})
    assert value(done, "life_years") == pytest.approx((1 + math.exp(-1)) / 2)
