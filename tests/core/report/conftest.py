import pytest

from helpers import model


@pytest.fixture
def sickness():
    """A fifth fall sick each year, for good: 1.8 years well and 0.2 sick, at steps' starts."""
    return model(
        "well sick",
        2,
        'parameters.onset = { value = 0.2, dist = "uniform", low = 0.1, high = 0.3, '
        'unit = "per year", origin = "published", source = "Doe, Table 1" }',
        'parameters.price = { value = 1000, origin = "assumed" }',
        'transitions.course = { use = "probabilities", probabilities.well.sick = "onset" }',
        'outcomes.cost = { currency = "USD" }',
        'costs.care = { use = "per-state", values = { well = 10, sick = "price" } }',
        'engine.correction = "start"',
    )


@pytest.fixture
def awkward():
    """Markup, formulas and mathtext in every place that takes a user's text."""
    return r"""
    name = "<i>odd</i>"
    title = "<script>alert(1)</script>"
    description = "=1+1"
    notes = ["<img src=x onerror=alert(2)>"]
    time = { start_age = 0, years = 3 }
    states = { live = ["<script>", "=1+1", '$\oops{$', "_hidden"], start = "<script>" }
    strata = [{ group = "</svg><b>", weight = 1 }, { group = "@SUM(A1)", weight = 1 }]
    parameters.rate = { value = 0.3, unit = "#N/A", source = "=2+2\u0007" }
    strategies."-1+2" = {}
    strategies."<script>x" = { rate = 0.1 }
    transitions.course = { use = "rates", rates."<script>"."=1+1" = "rate" }
    """
