"""Under `average`, cutting a step for one section must not distort the others."""

import math

import pytest

from helpers import model, value
from sojourn import InputError

AVERAGE = {"time.within_step": "average"}
COURSE = model(
    "well ill",
    10,
    "parameters.hr = 1",
    'transitions.course = { use = "rates", rates.well.ill = "0.2 * hr" }',
    'mortality.all = { use = "hazard", rate = 0.1 }',
    'costs.health = { use = "per-state", outcome = "qaly", values = { well = 0.9, ill = 0.5 } }',
)
VISIT = '{ use = "one-off", value = 10, time = 0.5 }'


@pytest.mark.parametrize("correction", ["start", "trapezoid"])
def test_a_visit_in_one_strategy_changes_nothing_but_its_own_cost(run, correction):
    text = f"""{COURSE}
        costs.care = {{ use = "per-state", values.ill = 1000 }}
        strategies = {{ usual = {{}}, visit = {{ "costs.visit" = {VISIT} }} }}
    """
    found = run(text, AVERAGE | {"engine.correction": correction})
    for outcome, more in (("qaly", 0), ("cost", 10 * math.exp(-0.05))):
        usual, visit = (value(found, outcome, strategy=each) for each in ("usual", "visit"))
        assert visit - usual == pytest.approx(more, abs=1e-9)


@pytest.mark.parametrize(
    "engine", [{"use": "cohort"}, {"use": "microsim", "deaths": "weights", "people": 10}]
)
@pytest.mark.parametrize(("correction", "first"), [("start", 0), ("end", 1)])
def test_a_dose_is_given_once_in_a_step_that_is_cut(run, engine, correction, first):
    text = f"""{COURSE}
        costs.visit = {VISIT}
        costs.dose = {{ use = "per-state", per = "step", values = 7, correction = "{correction}" }}
    """
    doses = 7 * sum(math.exp(-0.1 * year) for year in range(first, first + 10))
    found = run(text, AVERAGE | {"engine": engine})
    assert value(found, "cost") == pytest.approx(doses + 10 * math.exp(-0.05), rel=1e-9)


def test_splitting_probabilities_is_noted_where_moves_are_paid_for(run):
    text = model(
        "well ill",
        3,
        'transitions.c.use = "probabilities"',
        "transitions.c.probabilities = { well.ill = 0.3, ill.well = 0.6 }",
        'costs.onset = { use = "per-transition", values.well.ill = 1000 }',
    )
    assert not any("there and back" in note for note in run(text, AVERAGE).notes)
    notes = run(f"{text}\ncosts.visit = {VISIT}", AVERAGE).notes
    assert any("costs.onset also pays for those who move there and back" in each for each in notes)


def test_a_policy_does_not_treat_for_a_piece_of_a_step(run):
    text = f"""{COURSE}
        costs.visit = {VISIT}
        [analyses.given]
        use = "policy-evaluation"
        treated.hr = 0.5
        maximise = "qaly"
        policies.all = {{ treat = 1, ages = [0] }}
    """
    with pytest.raises(InputError, match=r"needs whole steps.* cut at age 0\.5"):
        run(text, AVERAGE)
