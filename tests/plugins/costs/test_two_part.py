import math

import pytest
from pytest import approx

from helpers import model, value
from sojourn import InputError

TEXT = model(
    "a b c",
    1,
    'strata.sex = ["female", "male"]',
    """[parameters.beta]
    by = ["part", "term"]
    value.any = { constant = 0.5, male = -1 }
    value.amount = { constant = 6, sick = 0.4, "sick:male" = 0.1 }
    [costs.c]
    use = "two-part"
    coefficients = "beta"
    smearing = 1.5
    terms = { male = "sex == 'male'", sick = "state == 'b'" }""",
    start="each",
)


def test_the_chance_of_spending_times_the_smeared_amount(run):
    result = run(TEXT)
    expected = 1.5 * math.exp(6.5) / (1 + math.exp(0.5))
    assert value(result, "cost", start_state="b", sex="male") == approx(expected)
    expected = 1.5 * math.exp(6) / (1 + math.exp(-0.5))
    assert value(result, "cost", start_state="a", sex="female") == approx(expected)


def test_one_part_alone_is_a_log_link_model(run):
    beta = {"by": ["sex", "part", "term"], "value": {}}
    beta["value"] = {s: {"amount": {"constant": c}} for s, c in (("female", 5), ("male", 4))}
    result = run(TEXT, {"beta": beta, "costs.c.smearing": 1})
    assert value(result, "cost", start_state="a", sex="male") == approx(math.exp(4))
    assert value(result, "cost", start_state="a", sex="all") == approx(
        (math.exp(4) + math.exp(5)) / 2
    )


def test_states_are_covered_under_the_components_names(run):
    result = run(TEXT, {"costs.c.states": {"b": ["a", "c"]}})
    costs = [value(result, "cost", start_state=state, sex="female") for state in "abc"]
    sick = 1.5 * math.exp(6.4) / (1 + math.exp(-0.5))
    assert costs == approx([sick, 0, sick])


def test_an_unknown_part_is_refused(run):
    with pytest.raises(InputError, match="must be `amount`"):
        run(TEXT.replace("value.any", "value.some"))
