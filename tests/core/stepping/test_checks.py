"""A cost that can never be paid is noted."""

import pytest

from helpers import model

MODEL = model(
    "a b c",
    5,
    "parameters.uptake = 0",
    "outcomes.cost = {}",
    'transitions.course = { use = "rates", rates = { a.b = 0.1, b.c = "uptake" } }',
)


@pytest.mark.parametrize("engine", ["cohort", "microsim"])
@pytest.mark.parametrize(
    ("section", "note"),
    [
        ('use = "per-state", values = { a = 1, c = 5 }', "pays in c, where nobody is"),
        ('use = "per-transition", values = { a.b = 1, b.c = 1 }', "from b to c, which never"),
        ('use = "per-transition", values.a.dead = 1', "from a to dead, which never"),
        ('use = "one-off", value.b = 1', "pays in b, where nobody is when it is due"),
    ],
)
def test_an_amount_that_nobody_can_be_paid_is_noted(run, engine, section, note):
    (found,) = run(f"{MODEL}\ncosts.c = {{ {section} }}", {"engine.use": engine}).notes
    assert note in found


def test_an_amount_that_a_later_step_or_another_strategy_pays_is_not(run):
    text = f"""{MODEL}
        strategies = {{ usual = {{}}, surgery.uptake = 0.1 }}
        costs.care = {{ use = "per-state", values.c = 5 }}
        costs.visit = {{ use = "one-off", value.b = 1, time = 1 }}
    """
    assert not run(text).notes


def test_an_amount_for_everyone_is_not_noted_for_the_empty_states(run):
    assert not run(f'{MODEL}\ncosts.c = {{ use = "one-off", value = 1000 }}').notes


def test_a_sections_own_name_for_a_state_can_be_tested(run):
    section = """{ use = "per-state", states.x = "b", values = "state == 'x'" }"""
    assert not run(f"{MODEL}\ncosts.c = {section}").notes
