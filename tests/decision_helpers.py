"""Models for tests of the decision analyses."""

from helpers import model, rows


def choice(strategies, *lines):
    """A model whose strategies have the given costs and effects."""
    return model(
        "alive",
        1,
        "parameters.c = 0\nparameters.e = 0",
        'outcomes.cost = { currency = "GBP", price_year = 2020 }\noutcomes.qaly.unit = "QALYs"',
        'costs.c = { use = "one-off", value = "c" }',
        'costs.e = { use = "one-off", value = "e", outcome = "qaly" }',
        'analyses.decision = { use = "cost-effectiveness", cost = "cost", effect = "qaly" }',
        *(f"strategies.{name} = {{ c = {c!r}, e = {e!r} }}" for name, (c, e) in strategies.items()),
        *lines,
    )


def by_strategy(run, measure, column="value", **where):
    if measure not in run.measures:
        return {}
    return rows(run, measure, **where).set_index("strategy")[column].to_dict()
