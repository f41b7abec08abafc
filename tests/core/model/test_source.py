"""The typed view of a model."""

import copy
import tomllib

import pytest

from helpers import model, value
from sojourn import InputError
from sojourn.model.source import ModelSource

DOCUMENT = tomllib.loads("""
    parameters.price = 3
    costs.care = { use = "per-state", values.well = "price" }
    strata = [{ sex = "male" }, { sex = "female" }]
    states.live = ["well"]
    strategies.dear = { price = 4, costs.care.ages = [0, 9] }
""")


def test_sections_come_in_the_order_in_which_they_act_with_the_default_components():
    sections = ModelSource(DOCUMENT).sections.values()
    assert [(each.key, each.kind, each.use, each.options) for each in sections] == [
        ("states", "states", "named", {"live": ["well"]}),
        ("costs.care", "costs", "per-state", {"values": {"well": "price"}}),
        ("engine", "engine", "cohort", {}),
    ]


def test_a_strategy_gives_a_new_model_whose_every_value_has_a_key():
    before = copy.deepcopy(DOCUMENT)
    source = ModelSource(DOCUMENT)
    assert source.strategies == {"dear": {"price": 4, "costs.care.ages": [0, 9]}}
    assert source.under("dear").without("strategies").settings() == {
        "parameters.price.value": 4,
        "parameters.price.origin": "user",
        "parameters.price.source": "strategies.dear",
        "parameters.price.fixed": True,
        "costs.care.use": "per-state",
        "costs.care.values.well": "price",
        "costs.care.ages": [0, 9],
        "strata.1.sex": "male",
        "strata.2.sex": "female",
        "states.live": ["well"],
    }
    assert before == DOCUMENT


@pytest.mark.parametrize("key", ["parameters", "strategies", "strategies.a", "costs", "costs.c"])
@pytest.mark.parametrize("overrides", [None, {"time.years": 2}])
def test_a_part_that_is_no_table_is_refused_by_its_key(run, key, overrides):
    with pytest.raises(InputError, match=f"{key}: should be a table of keys"):
        run(model("a", 1, f"{key} = 3"), overrides)


def test_switching_a_table_leaves_the_choice_of_its_year_behind(run, write):
    write("year,age,hazard\n2000,0,1\n2010,0,2\n", "old.csv")
    write("age,hazard\n0,0\n", "new.csv")
    text = 'mortality.m = { use = "life-table", table = "old.csv", select.year = 2010 }'
    finished = run(model("a", 1, text), {"mortality.m.table": "new.csv"})
    assert value(finished, "life_years") == pytest.approx(1)
    assert "mortality.m.select.year is left out: new.csv has no column year" in finished.notes
