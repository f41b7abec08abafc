"""`time_in` and `state_time`, against a walk that keeps every history."""

import collections
import itertools

import numpy as np
import pytest

from helpers import model, value
from sojourn import InputError
from sojourn.stepping import ladders

STEPS = [0.25, 0.25, 0.5, 1, 1, 1]
MODEL = """
[time]
years = 4
step = [{ until = 0.5, length = "3 months" }, { until = 1, length = 0.5 }, { length = 1 }]
within_step = "start"

[states]
use = "product"
factors = { drug = ["on", "off"], heart = ["well", "ill"] }
start = { on = 1, well = 0.7, ill = 0.3 }

[transitions.course]
use = "rates"
conversion = "euler"
rates.on.off = "0.1 + 0.05 * min(time_in('on'), 1)"
rates.off.on = 0.15
rates.well.ill = "0.1 + 0.1 * min(time_in('off'), 2) + 0.02 * state_time"
rates.ill.dead = "where(time_in('ill') < 1, 0.3, 0.1) * where(state == 'on', 0.5, 1)"

[transitions.stop]
use = "shift"
time = 2
shares.on.off = "0.2 + 0.1 * (time_in('ill') > 0)"

[outcomes.cost]
[costs.care]
use = "per-state"
values.ill = "where(time_in('ill') < 1, 900, 100)"
values.off = "50 * time_in('off') * time_in('ill')"
"""
LEVELS = {"on": 0, "off": 0, "well": 1, "ill": 1}


def walked(correction):
    """A person is their levels, and when each factor's level and their state began.

    A beginning is the time from which the clock counts, and whether they came during a step.
    """

    def moved(person, level, began):
        levels, clocks = list(person[0]), list(person[1])
        levels[LEVELS[level]], clocks[LEVELS[level]], clocks[2] = level, began, began
        return tuple(levels), tuple(clocks)

    def clock(person, level, now, then=None):
        began, late = person[1][LEVELS[level]]
        return max((then if then and late else now) - began, 0) * (level in person[0])

    def amount(person, *times):
        ill, off = clock(person, "ill", *times), clock(person, "off", *times)
        return ("ill" in person[0]) * (900 if ill < 1 else 100) + 50 * off * ill

    people = {(("on", h), ((0, False),) * 3): share for h, share in (("well", 0.7), ("ill", 0.3))}
    cost, early = 0, {"start": 1, "end": 0, "trapezoid": 0.5}[correction]
    for now, length in zip(np.cumsum([0, *STEPS]), STEPS, strict=False):
        for person, mass in list(people.items()) if now == 2 else ():
            share = ("on" in person[0]) * (0.2 + 0.1 * (clock(person, "ill", now) > 0))
            people[person] -= mass * share
            stopped = moved(person, "off", (now, False))
            people[stopped] = people.get(stopped, 0) + mass * share
        later = collections.defaultdict(float)
        for person, mass in people.items():
            (drug, heart), clocks = person
            onset = 0.1 + 0.1 * min(clock(person, "off", now), 2) + 0.02 * (now - clocks[2][0])
            rates = (
                {"off": 0.1 + 0.05 * min(clock(person, "on", now), 1)}
                if drug == "on"
                else {"on": 0.15}
            )
            rates |= {"ill": onset} if heart == "well" else {}
            dying = (
                (heart == "ill")
                * (0.3 if clock(person, "ill", now) < 1 else 0.1)
                / (1 + (drug == "on"))
            )
            later[person] += mass * (1 - length * (sum(rates.values()) + dying))
            for level, rate in rates.items():
                later[moved(person, level, (now + length, True))] += mass * rate * length
            cost += mass * amount(person, now) * length * early
        people = later
        ends = (mass * amount(person, now, now + length) for person, mass in people.items())
        cost += sum(ends) * length * (1 - early)
    return cost, sum(people.values())


@pytest.mark.parametrize("correction", ["start", "end", "trapezoid"])
def test_four_clocks_with_a_shift_and_steps_of_three_lengths(run, correction):
    cost, alive = walked(correction)
    cohort = run(MODEL, {"engine.correction": correction})
    assert value(cohort, "cost") == pytest.approx(cost, rel=1e-12)
    assert value(cohort, "occupancy", age=4, state="dead") == pytest.approx(1 - alive, rel=1e-12)
    people = run(MODEL, {"engine": {"use": "microsim", "people": 60_000, "correction": correction}})
    assert abs(value(people, "cost") - cost) < 4 * value(people, "cost", "mc_error")


@pytest.mark.parametrize(
    ("conversion", "within_step", "correction"),
    [
        ("exact", "start", "exact"),
        ("exact", "average", "exact"),
        ("linear", "average", "trapezoid"),
    ],
)
@pytest.mark.parametrize("deaths", ["drawn", "weights"])
def test_individuals_agree_with_the_cohort(run, conversion, within_step, correction, deaths):
    own = {"transitions.course.conversion": conversion, "time.within_step": within_step}
    own |= {"engine.correction": correction, "outcomes.cost.discount": 0.2}
    own |= {"transitions.stop.time": 2.3} if within_step == "average" else {}
    cohort = run(MODEL, own)
    people = run(
        MODEL, own | {"engine.use": "microsim", "engine.people": 30_000, "engine.deaths": deaths}
    )
    for measure in ("cost", "life_years"):
        error = value(people, measure, "mc_error")
        assert abs(value(people, measure) - value(cohort, measure)) < 4 * error


@pytest.mark.parametrize(
    ("within_step", "engine"),
    list(itertools.product(["start", "average"], [{}, {"use": "microsim", "people": 10}])),
)
def test_those_whom_a_shift_moves_pay_a_first_year_once(run, within_step, engine):
    text = model(
        "waiting operated",
        6,
        'transitions.surgery = { use = "shift", time = 2, shares.waiting.operated = 1 }',
        'costs.care = { use = "per-state", values.operated = "where(state_time < 1, 1000, 10)" }',
        step=0.5,
    )
    done = run(text, {"time.within_step": within_step} | ({"engine": engine} if engine else {}))
    assert value(done, "cost") == pytest.approx(1030, rel=1e-12)


def test_moves_within_a_group_do_not_reset_its_clock(run):
    text = model(
        "mild severe",
        5,
        'transitions.course = { use = "rates", rates = { mild.severe = 2, severe.mild = 1 } }',
        "costs.care = { use = 'per-state', values.severe = 1, outcome = 'all' }",
        "costs.late = { use = 'per-state', values.severe = \"time_in('sick') >= 2\" }",
    )
    done = run(text, {"states.groups.sick": ["mild", "severe"], "engine.correction": "start"})
    severe = 2 / 3 * (1 - np.exp(-3 * np.arange(5)))
    assert value(done, "cost") == pytest.approx(severe[2:].sum(), rel=1e-12)


@pytest.mark.parametrize(
    ("amount", "cells"),
    [
        ("where(time_in('b') < 1, 5, 1) * age", 3 + 12 + 3),
        ("age * max(0, 1 - time_in('b') / span)", 3 + 24 + 3),
        ("where(state == 'b', min(state_time, 1), 0)", 3 + 12 + 3),
        ("time_in('b')", 3 + 120 + 2),
        ("time - time_in('b') < 1", 3 + 120 + 2),
    ],
)
def test_a_clock_is_kept_only_where_and_while_it_matters(run, monkeypatch, amount, cells):
    counts, count = [], ladders.cell_count
    monkeypatch.setattr(ladders, "cell_count", lambda *a: counts.append(count(*a)) or counts[-1])
    text = model(
        "a b c d",
        10,
        "parameters.span = 2",
        'transitions.course = { use = "rates", rates = { a.b = 1, b.c = 1, c.d = 1 } }',
        f'costs.care = {{ use = "per-state", values = "{amount}" }}',
        step=1 / 12,
    )
    run(text, {"time.within_step": "start"})
    assert cells - 2 <= max(counts) <= cells


def test_a_draw_that_keeps_a_clock_longer_has_it(run):
    text = model(
        "a",
        20,
        'parameters.span = { dist = "uniform", low = 1, high = 15 }',
        'costs.care = { use = "per-state", values = "time_in(\'a\') < span" }',
        'costs.same = { use = "per-state", values = "span", outcome = "spans" }',
    )
    done = run(text, {"time.within_step": "average"}, draws=50)
    paid, spans = (done.draws_of(name)["value"] for name in ("cost", "spans"))
    np.testing.assert_allclose(paid, spans / 20, rtol=1e-8)


def test_too_many_cells_point_to_microsim(run):
    text = MODEL.replace("50 *", "state_time * time_in('on') *")
    fine = {"time.step": "1 week", "time.years": 20}
    with pytest.raises(InputError, match=r'cells.*engine.use = "microsim"'):
        run(text, fine)


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        ("time_in('of')", "unknown state, group or level 'of'; did you mean 'off'"),
        ("time_in(off)", "in quotes"),
    ],
)
def test_an_unknown_clock_is_refused(cli, write, clock, message):
    done = cli("run", write(MODEL.replace("time_in('on')", clock)))
    assert done.exit_code == 2 and message in done.stderr and done.stderr.count("Error") == 1


def test_an_analysis_cannot_read_a_clock_that_nobody_keeps(run):
    policy = {"use": "policy-evaluation", "treated": {"rate": 0}, "minimise": "life_years"}
    policy |= {"terminal": "time_in('a')", "policies": {"none": {}}}
    text = model("a", 2, "parameters.rate = 1", 'mortality.m = { use = "hazard", rate = "rate" }')
    with pytest.raises(InputError, match="is not kept here"):
        run(text, {"analyses.policy": policy})


FALLING_ILL = model("well ill", 400, 'transitions.c = { use = "rates", rates.well.ill = 0.5 }')


def test_a_clock_that_is_read_only_outside_its_state_is_0(run):
    text = f"""{FALLING_ILL}
        costs.first = {{ use = "per-state", values.ill = "time_in('ill') < 1" }}
        costs.before = {{ use = "per-state", values.ill = "time_in('well')" }}
    """
    assert value(run(text), "cost") == pytest.approx(1)


@pytest.mark.parametrize("within_step", ["start", "average"])
def test_a_tables_row_for_a_clock_holds_until_the_next(run, within_step):
    text = f"""{FALLING_ILL}
        parameters.price = {{ by = ["time_in('ill')"], value = {{ 0 = 1200, 1 = 100, 3 = 0 }} }}
        costs.care = {{ use = "per-state", values.ill = "price" }}
    """
    assert value(run(text, {"time.within_step": within_step}), "cost") == pytest.approx(1400)
    with pytest.raises(InputError, match="with single quotes"):
        run(text.replace("('ill')", "(ill)"))


def test_a_clock_does_not_take_a_sections_own_name_for_a_state(run):
    text = f"""{FALLING_ILL}
        costs.c = {{ use = "per-state", states.well = "ill", values.well = "time_in('well')" }}
    """
    with pytest.raises(InputError, match=r"takes the model's own names.*name ill"):
        run(text)
