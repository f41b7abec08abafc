from types import SimpleNamespace

import pandas as pd
import pytest

from sojourn.plotting import (
    PALETTE,
    draw_bars,
    draw_lines,
    new_figure,
    panels_of,
    rows_of,
    series_styles,
)

ROWS = pd.DataFrame(
    [
        ("new", "male", "fixed", "10", 4.0, 3.0, 6.0),
        ("new", "male", "fixed", "9", 3.0, 2.0, 5.0),
        ("old", "female", "fixed", "9", 1.0, 0.5, 1.5),
        ("new", "female", "fixed", "10", 2.0, 1.0, 3.0),
    ],
    columns=["strategy", "sex", "method", "year", "value", "lower", "upper"],
)


def drawn(draw, *arguments, **options):
    panels = panels_of(ROWS, within=("strategy", "year"))
    figure, every = new_figure("x", "y", list(panels))
    draw(figure, panels, "year", "strategy", *arguments, **options)
    return every


@pytest.mark.parametrize(
    ("measure", "labels", "values"),
    [
        ("cost", {}, [4, 3, 1, 2]),
        ("cost", {"sex": "female", "strategy": "new"}, [2]),
        ("cost", {"region": "north"}, []),
        ("qaly", {"sex": "male"}, []),
        ("qaly", {}, []),
    ],
)
def test_rows_are_picked_by_their_labels(measure, labels, values):
    run = SimpleNamespace(measures={"cost": ""}, table={"cost": ROWS}.__getitem__)
    rows = rows_of(run, measure, labels)
    assert list(rows["value"]) == values
    assert bool(panels_of(rows, ())) == bool(values)


def test_a_title_names_only_what_tells_panels_apart():
    panels = panels_of(ROWS, within=("strategy", "year"))
    found = {title: list(rows["value"]) for title, rows in panels.items()}
    assert found == {"Sex male": [4, 3], "Sex female": [1, 2]}
    starts = pd.DataFrame({"start_state": [None, "ill"], "age": [60.0, 62.5], "value": 1})
    assert list(panels_of(starts, ())) == ["The starting mix, age 60", "Starting as ill, age 62.5"]


def test_lines_run_in_the_order_of_numbers_and_keep_their_styles():
    male, female = drawn(draw_lines, series_styles(["absent", "new"]))
    assert male.lines[0].get_xydata().tolist() == [[9, 3], [10, 4]]
    colours = {line.get_label(): line.get_color() for line in female.lines}
    assert colours == {"new": PALETTE[1], "old": PALETTE[2]}
    assert not male.collections


def test_a_bar_stands_at_its_own_label_in_a_panel_that_lacks_others():
    _, female = drawn(draw_bars, upright=True)
    assert [text.get_text() for text in female.get_xticklabels()] == ["10", "9"]
    assert {round(bar.get_center()[0]): bar.get_height() for bar in female.patches} == {0: 2, 1: 1}
    assert female.collections[0].get_segments()[0][:, 1].tolist() == [1, 3]
