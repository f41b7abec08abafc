import io

import pytest

import sojourn
from decision_helpers import choice

SECTIONS = {
    'use = "net-benefit", threshold = 80': "Net benefit over old",
    'use = "acceptability", threshold = 80': "acceptability curves",
    'use = "evpi"': "(EVPI)",
    'use = "evppi", threshold = 80': "(EVPPI) at a threshold of 80",
    'use = "evppi"': "(EVPPI)",
    'use = "one-way", threshold = 80': "Tornado",
    'use = "two-way", threshold = 80, points = 3, parameters = ["x", "y"]': "highest net benefit",
    'use = "two-way", measure = "icer", points = 3, parameters = ["x", "y"]': "Two-way",
    'use = "budget-impact", people = 5': "Extra cost each year over old",
}
TEXT = choice(
    {"old": (50, 1), '"$new$"': ("x", "y")},
    'parameters.x = { value = 130, dist = "normal", se = 10 }',
    'parameters.y = { value = 2, dist = "normal", se = 0.2 }',
    'strata.sex = ["female", "male"]',
    *(f"analyses.a{number} = {{ {options} }}" for number, options in enumerate(SECTIONS)),
)


def test_every_analysis_draws_its_figure_with_labelled_axes(run):
    figures = sojourn.figures(run(TEXT, draws=60))
    for words in ["plane", *SECTIONS.values()]:
        figure = next(each for title, each in figures.items() if words in title)
        assert figure.axes[0].get_xlabel()
        assert figure.axes[0].get_ylabel()
        figure.savefig(io.BytesIO(), format="svg")
    plane = next(each for title, each in figures.items() if "plane" in title).axes[0]
    marks = {line.get_label(): line.get_xydata().tolist() for line in plane.lines}
    assert marks["$new$"] == [pytest.approx([1, 80])]
    assert "GBP (2020 prices)" in plane.get_ylabel()
