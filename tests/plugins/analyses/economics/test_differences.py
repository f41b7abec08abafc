import pytest

from helpers import model, rows, value
from sojourn.errors import InputError

TEXT = model(
    "well ill",
    2,
    'parameters.shared = { value = 1000, dist = "normal", se = 300 }',
    'parameters.extra = { value = 10, dist = "normal", se = 1 }',
    "parameters.fee = 0\nstrategies = { usual = {}, new = { fee = 7 } }",
    'strata = [{ sex = "female", k = 1 }, { sex = "male", k = 3 }]',
    'outcomes.cost.currency = "EUR"',
    'costs.c.use = "per-state"',
    'costs.c.values = { well = "shared + fee", ill = "shared + k * extra" }',
    'analyses.d = { use = "differences", measure = "cost" }',
    start="each",
)


def between(run, **options):
    return run(TEXT, {f"analyses.d.{key}": item for key, item in options.items()}, draws=2000)


def test_strategies(run):
    done = between(run)
    assert set(rows(done, "cost_difference")["strategy"]) == {"new"}
    assert value(done, "cost_difference", start_state="well", sex="all", versus="usual") == 14
    assert done.measures["cost_difference"] == "EUR"


def test_paired_draws_cancel_what_is_shared(run):
    done = between(run, between="start_state", reference="well")
    row = rows(done, "cost_difference", strategy="usual", sex="male").iloc[0]
    assert (row["start_state"], row["value"]) == ("ill", 60)
    assert (row["lower"], row["upper"]) == pytest.approx((60 - 11.76, 60 + 11.76), abs=1)


def test_strata_are_not_set_against_their_own_pool_unless_asked(run):
    where = {"start_state": "ill", "strategy": "usual"}
    assert value(between(run, between="sex", where=where), "cost_difference") == 40
    done = between(run, between="sex", where=where, reference="all")
    assert rows(done, "cost_difference")["value"].tolist() == [-20, 20]


def test_a_long_table_gets_intervals(run):
    done = between(run, measure=["cost_by_age"], between="sex")
    assert (
        value(done, "cost_by_age_difference", "upper", strategy="new", start_state="ill", age=1)
        > 23
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": "sexx"}, "did you mean 'sex'"),
        ({"reference": "usal"}, "did you mean 'usual'"),
        ({"where": {"sex": "males"}}, "did you mean 'male'"),
        ({"between": "age"}, "no age to set against"),
    ],
)
def test_bad_options_are_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        between(run, **options)
