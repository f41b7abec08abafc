import pandas as pd

from sojourn.components import PALETTE
from sojourn.report.charts import Rows, curves


def test_strata_that_begin_at_different_ages_are_not_pooled_into_one_line():
    cells = [("old", 2, 30), ("young", 1, 20), ("young", 2, 22), ("all", 1, 20), ("all", 2, 26)]
    frame = pd.DataFrame(cells, columns=["cohort", "age", "value"])
    figure, _ = curves(Rows(frame, ("cohort",)), "BMI", "age", [], [])
    drawn = {axes.get_title("left"): list(axes.lines[0].get_ydata()) for axes in figure.axes}
    assert drawn == {"Cohort old": [30], "Cohort young": [20, 22]}


def test_a_strategy_keeps_its_colour_where_another_is_absent():
    frame = pd.DataFrame({"strategy": list("bbcc"), "year": ["2030", "2031"] * 2, "value": 1.0})
    figure, _ = curves(Rows(frame, (), ("a", "b", "c")), "Cost", "year", ["strategy"], [])
    assert [line.get_color() for line in figure.axes[0].lines] == list(PALETTE[1:3])
