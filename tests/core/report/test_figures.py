import io
import subprocess
import sys
from itertools import pairwise

import matplotlib
import pytest
from matplotlib.text import Annotation

import sojourn
from helpers import ROOT, model
from sojourn.components import add_legend, axis_label, new_figure, series_style


def widths(axes):
    return [bar.get_width() for bar in axes.patches]


def names(texts):
    return [text.get_text() for text in texts]


def test_figures_show_the_runs_numbers(run, sickness):
    figures = sojourn.figures(run(sickness, draws=4000))
    (years,) = figures["Years in each state"].axes
    assert names(years.get_yticklabels()) == ["well", "sick"]
    assert widths(years) == pytest.approx([1.8, 0.2])
    sick_whisker = years.collections[0].get_segments()[1]
    assert sick_whisker[:, 0] == pytest.approx([0.105, 0.295], abs=0.003)

    (occupancy,) = figures["Occupancy of each state"].axes
    assert occupancy.lines[0].get_label() == "well"
    assert list(occupancy.lines[0].get_ydata()) == pytest.approx([1, 0.8, 0.64])

    (split,) = figures["Cost by state"].axes
    assert widths(split) == pytest.approx([18, 200])
    assert split.get_xlabel() == "Cost per person (USD)"


def test_strata_are_drawn_apart_and_pooled(run, sickness):
    strata = "\nstrata = [{ k = 1, weight = 3 }, { k = 2, weight = 1 }]"
    figures = sojourn.figures(run(sickness.replace('= "onset"', '= "onset * k"') + strata))
    pooled, apart = figures["Years in each state"], figures["Years in each state, by stratum"]
    assert widths(pooled.axes[0]) == pytest.approx([1.75, 0.25])
    assert "Pooled over k" in pooled.get_suptitle()
    assert widths(apart.axes[0]) == pytest.approx([1.8, 1.6, 0.2, 0.4])
    assert names(apart.legends[0].get_texts()) == ["well", "sick"]


def test_figures_follow_the_headlines_and_name_the_labels_that_they_fix(run, sickness):
    lines = [
        sickness.replace('= "onset"', '= "onset * k"'),
        "strata = { k = [1, 2, 3], weight = 1 }",
        'engine.labels = { method = "plain" }',
        'headlines = [{ measure = "cost", where = { k = 2 } }]',
    ]
    figure = sojourn.figures(run("\n".join(lines)))["Years in each state"]
    assert widths(figure.axes[0]) == pytest.approx([1.6, 0.4])
    assert "For k 2, method plain." in figure.get_suptitle()


def test_a_figure_says_what_it_leaves_out(run, sickness):
    strategies = "".join(f"\nstrategies.s{i}.price = {i}" for i in range(9))
    figure = sojourn.figures(run(sickness + strategies))["Years in each state"]
    assert len(figure.legends[0].get_texts()) == 8
    assert "Only the first 8 of 9 by strategy" in figure.get_suptitle().replace("\n", " ")


def test_the_diagram_has_an_arrow_for_each_move(run):
    rates = "rates = { a = { b = 1, c = 1 }, b = { a = 1 }, c = { dead = 1 } }"
    found = run(model("a b c", 1, f'transitions.t = {{ use = "rates", {rates} }}'))
    texts = sojourn.figures(found)["States and moves"].axes[0].texts
    at = {text.get_position(): text.get_text() for text in texts if text.get_text()}
    arrows = {
        (at[tuple(text.xyann)], text.arrowprops["arrowstyle"], at[text.xy])
        for text in texts
        if isinstance(text, Annotation)
    }
    assert arrows == {("a", "<|-|>", "b"), ("a", "-|>", "c"), ("c", "-|>", "dead")}


def test_many_states_get_a_grid_of_moves(run):
    states = [f"s{i}" for i in range(14)]
    rates = ", ".join(f"rates.{a}.{b} = 1" for a, b in pairwise(states))
    found = run(model(" ".join(states), 2, f'transitions.t = {{ use = "rates", {rates} }}'))
    (marks,) = sojourn.figures(found)["States and moves"].axes[0].lines
    assert marks.get_xydata().tolist() == [[i + 1, i] for i in range(13)]


def test_the_users_settings_neither_change_a_report_nor_are_changed(run, sickness):
    found = run(sickness)
    first = sojourn.write_report(found, "a.html")[0].read_bytes()
    with matplotlib.rc_context({"font.size": 30, "lines.linewidth": 9}):
        assert sojourn.write_report(found, "b.html")[0].read_bytes() == first
        assert matplotlib.rcParams["font.size"] == 30


def test_the_house_style_draws_text_as_written():
    figure, (axes,) = new_figure(r"$\oops{$", "y")
    for index, name in enumerate(["_first", "$5 to $10"]):
        axes.plot([1, 2], [1, 100_000], label=name, **series_style(index))
    axes.set_xticks([1, 2], [r"$\a$", r"$\b$"])
    axes.set_yscale("log")
    add_legend(figure)
    figure.savefig(io.BytesIO(), format="png")
    assert names(figure.legends[0].get_texts()) == ["_first", "$5 to $10"]
    assert "10,000" in names(axes.get_yticklabels())


@pytest.mark.parametrize(
    ("name", "unit", "text"),
    [
        ("mean_bmi", "kg/m²", "Mean BMI (kg/m²)"),
        ("life_years", "years", "Life years"),
        ("qaly per person", "QALYs", "QALYs per person"),
        ("age", "years", "Age (years)"),
        ("cost", "USD (2016 prices)", "Cost (USD, 2016 prices)"),
    ],
)
def test_axis_labels(name, unit, text):
    assert axis_label(name, unit) == text


@pytest.mark.system
def test_the_readme_plot_can_be_made_again(tmp_path):
    script = ROOT / "scripts" / "readme_plot.py"
    subprocess.run([sys.executable, script, tmp_path / "plot.svg"], check=True)
    for path in (tmp_path / "plot.svg", ROOT / "docs" / "images" / "denver-years.svg"):
        assert "hispanic, female" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("start", "axis", "span"),
    [("", "Years since the start", "over 2 years"), ("start_age = 9,", "Age (years)", "9 to 11")],
)
def test_a_model_without_ages_is_drawn_along_time(run, sickness, start, axis, span):
    figures = sojourn.figures(run(sickness.replace("start_age = 0,", start)))
    assert figures["Occupancy of each state"].axes[0].get_xlabel() == axis
    assert span in figures["Years in each state"].get_suptitle()
