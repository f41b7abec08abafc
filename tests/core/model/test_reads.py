"""Which parameters a model's parts read."""

import tomllib

import pytest

from helpers import model, value
from sojourn import InputError
from sojourn.components import Expr, Mortality
from sojourn.model.reads import Reads
from sojourn.model.source import ModelSource
from sojourn.registry import Registry

PAID = 'costs.c = { use = "per-state", values = 1 }\n'
SLOPES = 'transitions.t = { use = "log-linear", coefficients = "b" }\n'


class Plain(Mortality):
    """An outsider's component, which declares nothing about its text."""

    name = "plain"
    formula: str = "0"
    scale: str = "scaled_by"
    slopes: dict[str, Expr] = {}
    title: str = ""

    def hazard(self, context):
        terms = (context.variable(name) * context.value(b) for name, b in self.slopes.items())
        return (context.value(Expr(self.formula)) + sum(terms)) * context.variable(self.scale)


def is_read(text):
    source = ModelSource(tomllib.loads("parameters.cost = 1\n" + text))
    return not Reads(source, Registry([Plain])).unread(["cost"])


@pytest.mark.parametrize(
    "text",
    [
        'title = "The cost of care"',
        'title = "cost"\ndescription = "cost"\nnotes = ["cost"]\nsource = "cost"',
        'headlines = [{ measure = "cost", title = "cost" }]',
        'outcomes.cost = { unit = "cost" }',
        'engine.labels = { cost = "cost" }',
        'states = { live = ["cost"], start.cost = 1 }\ncosts.c = {use="per-state", values.cost=1}',
        'costs.cost = { use = "per-state", values = 1, outcome = "cost" }',
        'costs.c = { use = "per-state", values = "kind == \'cost\'" }\nstrata.kind = ["cost"]',
        'mortality.m = { use = "life-table", table = "cost", select.cost = "cost" }',
        'mortality.m = { use = "plain", title = "the cost of dying" }',
        'analyses.a = { use = "cost-effectiveness", cost = "cost" }',
        'analyses.a = { use = "differences", measure = "cost" }',
        'strategies.a = { cost = 2, source = "cost" }',
        'strategies.a.p = { value = 2, description = "cost" }\nparameters.p = 1',
        'targets = [{ name = "cost", measure = "cost", set.cost = 2 }]',
        'parameters.idle = "cost"',
        PAID.replace("1", '"p"') + 'parameters.p = { value = 1, description = "cost" }',
        PAID.replace("1", "\"p['a', 'cost']\"") + "parameters.p.value.a.cost = 1",
    ],
)
def test_a_title_label_or_description_reads_nothing(text):
    assert not is_read(text)


@pytest.mark.parametrize(
    "text",
    [
        PAID.replace("1", '"2 * cost"'),
        PAID.replace("1", '"2 *+* cost"'),
        PAID.replace("1", '1, ages = [0, "cost"]'),
        PAID.replace("1", '"p"') + 'parameters.p = "q"\nparameters.q = "cost"',
        PAID.replace("1", '"p"') + 'parameters.p = { value = 1, dist = "gamma", se = "cost" }',
        PAID.replace("1", '"p"') + 'parameters.p = { by = "sex", value.male = "cost" }',
        PAID.replace("1", '"p"') + 'parameters.p = { by = "cost", value.1 = 5 }',
        PAID.replace("1", '"p"') + 'parameters.p.rows = [{ sex = "male", value = "cost" }]',
        'time.step = "cost / 12"',
        'time.start_age = "cost"',
        'outcomes.qaly.discount = "cost"',
        'outcomes.qaly.discount = [{ until = "cost", rate = 0 }, { rate = 0 }]',
        'strata = [{ sex = "male", weight = { well = "cost" } }]',
        'states.start = { well = "cost" }',
        'engine = { use = "microsim", people = "cost" }',
        SLOPES.replace('"b"', '"cost"'),
        SLOPES + 'parameters.b.value.well.sick."age:log(cost)" = 1',
        SLOPES + 'parameters.b.rows = [{ term = "age:cost", value = 1 }]',
        'analyses.a = { use = "one-way", parameters."cost[a]" = [0, 2] }',
        'analyses.a = { use = "evppi", parameters.group = ["cost"] }',
        'analyses.a = { use = "threshold", parameter = "parameters.cost.se" }',
        'analyses.a = { use = "policy-evaluation", treated.p = "cost / 2" }',
        'strategies.a."costs.c.values" = "cost"',
        'strategies.a.p = "cost"\nparameters.p = 1',
        'targets = [{ name = "t", set.p = "cost" }]',
        'mortality.m = { use = "plain", formula = "cost / 2" }',
        'mortality.m = { use = "plain", formula = "y ~ age + cost" }',
        'mortality.m = { use = "plain", slopes.cost = 1 }',
        'mortality.m = { use = "not-installed", rate = "cost" }',
    ],
)
def test_every_way_of_reading_counts(text):
    assert is_read(text)


def test_setting_a_parameter_that_only_the_title_names_is_noted(run):
    finished = run(model("a", 1, 'title = "cost"', "parameters.cost = 1", PAID), {"cost": 2})
    assert "--set cost changes nothing: no section reads it" in finished.notes


def test_a_borrowed_section_brings_what_it_needs_and_no_more(run, write):
    write("part,term,value\namount,log(price),1\n", "terms.csv")
    lent = """
        parameters = { cost = 9, price = 7, until = 2, spending.table = "terms.csv" }
        [costs.c]
        use = "two-part"
        coefficients = "spending"
        outcome = "cost"
        ages = [0, "until"]
    """
    write(model("a", 1, lent), "lender.toml")
    finished = run(model("a", 5, 'costs.c.like = "lender.toml:costs.c"'))
    assert set(finished.parameters()["name"]) == {"price", "until", "spending"}
    assert value(finished, "cost") == pytest.approx(7 * 2)


def test_an_outsiders_section_can_be_borrowed(run, write):
    lent = """
        parameters = { base = 0.1, x = 2, scaled_by = 3, idle = 1 }
        mortality.m = { use = "plain", formula = "base / 2", slopes.x = 0.1, title = "not idle?" }
    """
    write(model("a", 1, lent), "lender.toml")
    finished = run(
        model("a", 1, 'mortality.m.like = "lender.toml:mortality.m"'), components=[Plain]
    )
    assert set(finished.parameters()["name"]) == {"base", "x", "scaled_by"}


def test_a_childs_parameter_that_a_borrowed_formula_reads_is_read(run, write):
    write(model("a", 1, 'parameters = { p = "2 * q", q = 1 }', PAID.replace("1", '"p"')), "l.toml")
    write(model("a", 1, "outcomes.cost = {}"), "parent.toml")
    finished = run('extends = "parent.toml"\nparameters.q = 4\ncosts.c.like = "l.toml:costs.c"')
    assert value(finished, "cost") == pytest.approx(8)
    assert not finished.notes


def test_a_misspelt_parameter_is_not_excused_by_the_title(run, write):
    write(model("a", 1, "parameters.costs_ = 1", PAID.replace("1", '"costs_"')), "parent.toml")
    with pytest.raises(InputError, match="did you mean 'costs_'"):
        run('extends = "parent.toml"\ntitle = "A higher cost"\nparameters.cost = 2')
