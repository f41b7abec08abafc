"""One-way, two-way and threshold analyses of models whose answers are plain algebra."""

import math

import pytest

from decision_helpers import choice
from helpers import rows, value
from sojourn.errors import InputError

Z = 1.959963984540054
PARAMETERS = """
parameters.price = { value = 100, dist = "normal", se = 10 }
parameters.gain = { value = 2, dist = "normal", se = 0.5 }
parameters.double = "2 * price"
"""


def analysed(run, options, *lines, new=("double", "gain"), **overrides):
    text = choice({"old": (50, 1), "new": new}, PARAMETERS, f"analyses.s = {{ {options} }}", *lines)
    return run(text, overrides)


def ends(done, parameter, measure="incremental_net_benefit"):
    return rows(done, f"{measure}_one_way", parameter=parameter)["value"].tolist()


def test_a_tornado_takes_each_interval_with_the_widest_first(run):
    done = analysed(run, 'use = "one-way", threshold = 200')
    assert ends(done, "price") == pytest.approx([50, 50 + 20 * Z, 50 - 20 * Z])
    assert ends(done, "gain") == pytest.approx([50, 50 - 100 * Z, 50 + 100 * Z])
    assert rows(done, "incremental_net_benefit_one_way")["parameter"][0] == "gain"
    assert value(done, "one_way_input", parameter="price", bound="low") == pytest.approx(
        100 - 10 * Z
    )


def test_a_formula_follows_its_inputs_when_both_have_ranges(run):
    given = "parameters = { price = [90, 120], double = [0, 1000] }"
    done = analysed(run, f'use = "one-way", measure = "cost_difference", {given}')
    assert ends(done, "price", "cost_difference") == [150, 130, 190]
    assert ends(done, "double", "cost_difference") == [150, -50, 950]


def test_an_icer_is_left_out_where_the_gain_changes_sign(run):
    done = analysed(run, 'use = "one-way", measure = "icer", parameters.gain = [0.5, 4]')
    assert rows(done, "icer_one_way").set_index("bound")["value"].to_dict() == {
        "base": 150,
        "high": 50,
    }
    assert any("changes sign" in note for note in done.notes)


def test_a_share_of_a_dirichlet_takes_from_the_others(run):
    mix = 'parameters.mix = { dist = "dirichlet", counts = { p = 1, q = 3 } }'
    options = (
        'use = "one-way", measure = "cost", strategies = "new", parameters."mix[p]" = [0, 0.5]'
    )
    done = analysed(run, options, mix, new=("mix['p'] + 100 * mix['q']", 1))
    assert ends(done, "mix[p]", "cost") == pytest.approx([75.25, 100, 50.5])


def test_dotted_keys_reach_a_strategy_and_the_horizon(run):
    done = analysed(
        run, 'use = "one-way", threshold = 200, parameters."strategies.new.c" = [0, 300]'
    )
    assert ends(done, "strategies.new.c") == [50, 250, -50]
    options = 'use = "one-way", measure = "life_years", strategies = "new"'
    done = analysed(run, options + ', parameters."time.years" = [2, 7]')
    assert ends(done, "time.years", "life_years") == [1, 2, 7]


def test_a_parameter_that_strategies_set_is_not_varied_in_silence(run):
    done = analysed(run, 'use = "one-way", threshold = 200, parameters.c = [0, 300]')
    assert any("strategies.NAME.c" in note for note in done.notes)
    with pytest.raises(InputError, match=r"strategies\.NAME\.c"):
        analysed(run, 'use = "one-way", threshold = 200, parameters.c = [100, 300]')


def test_two_way(run):
    given = "parameters = { price = [0, 200], gain = [1, 3] }"
    done = analysed(run, f'use = "two-way", threshold = 120, points = 5, {given}')
    grid = done.table("incremental_net_benefit_two_way").astype({"price": float, "gain": float})
    assert len(grid) == 25
    assert grid["value"].tolist() == (120 * (grid["gain"] - 1) - 2 * grid["price"] + 50).tolist()
    chosen = done.table("chosen_two_way").astype({"price": float, "gain": float})
    both = grid.merge(chosen, on=["price", "gain"], suffixes=("", "_chosen"), validate="1:1")
    assert len(both) == 25
    assert ((both["value"] > 0) == (both["strategy_chosen"] == "new")).all()


def test_a_switching_value_in_each_stratum(run):
    """100 (size × gain² − 1) = 150"""
    strata = 'strata = [{ g = "x", size = 1 }, { g = "y", size = 3 }]'
    options = 'use = "threshold", parameter = "gain", range = [0, 5], threshold = 100'
    done = analysed(run, options, strata, new=("double", "size * gain ** 2"))
    found = rows(done, "switching_value", strategy="new", replaces="old").set_index("g")["value"]
    sizes = {"x": 1, "y": 3, "all": 2}
    assert found.to_dict() == pytest.approx({g: math.sqrt(2.5 / s) for g, s in sizes.items()}, 1e-9)


def test_a_strategy_that_leads_only_between_two_scanned_points_is_found(run):
    middle = 'strategies.middle = { c = "24.99 + price", e = 1.5 }'
    options = 'use = "threshold", parameter = "price", range = [0, 1000], threshold = 100'
    found = analysed(run, options, middle).table("switching_value").sort_values("switch")
    assert found["strategy"].tolist() == ["middle", "old"]
    assert found["value"].tolist() == pytest.approx([74.99, 75.01], abs=1e-6)


def test_a_jump_is_found_and_no_switch_is_noted(run):
    options = 'use = "threshold", parameter = "price", threshold = 100'
    done = analysed(run, options, new=("where(price > 103.3, 1000, 0)", 1))
    assert value(done, "switching_value") == pytest.approx(103.3, abs=1e-6)
    done = analysed(run, options)
    assert "switching_value" not in done.measures
    assert any("old is the best buy for every price" in note for note in done.notes)


def test_new_people_for_each_value_are_refused(run):
    engine = 'engine = { use = "microsim", people = 10, resample = true }'
    with pytest.raises(InputError, match="chance would pass for sensitivity"):
        analysed(run, 'use = "one-way", threshold = 1', engine)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ('use = "one-way"', "needs a `threshold`"),
        ('use = "one-way", threshold = 1, parameters = ["prize"]', "did you mean 'price'"),
        ('use = "one-way", threshold = 1, parameters = ["double"]', "give it a range"),
        ('use = "one-way", threshold = 1, parameters.price = [2, 1]', "high above low"),
        ('use = "one-way", measure = "cost", reference = "old"', "remove `reference`"),
        ('use = "one-way", measure = "cost", parameters.gain = [-1, 1]', "with gain from -1 to 1"),
        ('use = "two-way", threshold = 1, parameters = ["price"]', "exactly two"),
    ],
)
def test_bad_options_are_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        analysed(run, options, new=("double", "sqrt(gain)"))
