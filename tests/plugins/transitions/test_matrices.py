import re

import pytest
from pytest import approx

from helpers import model, rows, value
from sojourn import InputError


@pytest.fixture
def matrices(run, write):
    def go(table, *options, lines=(), years=1, **settings):
        write(table.replace(" ", "\n"), "moves.csv")
        section = ["[transitions.course]", 'use = "matrices"', 'matrices = "moves"', *options]
        text = model("a b", years, "parameters.moves.table = 'moves.csv'", *lines, *section)
        return run(text, **settings)

    return go


def in_b(result, **where):
    return rows(result, "occupancy", state="b", **where)["value"].tolist()


BLEND = "blend.study = { x = 3, y = 1 }"
TWO_STUDIES = "study,age,from,to,value x,0,a,b,0.2 y,0,a,a,0.4 y,0,a,b,0.6 y,1,a,b,0.5"


def test_a_band_holds_until_the_next_and_the_last_for_ever(matrices):
    result = matrices("age,from,to,value 0,a,b,0.1 2,a,b,0.5", years=4)
    assert in_b(result) == approx([0, 0.1, 0.19, 0.595, 0.7975])


def test_each_stratum_takes_its_own_matrix_and_a_missing_cell_is_zero(matrices):
    result = matrices(
        "sex,from,to,value female,a,b,0.1 male,a,b,0.3 male,a,dead,0.2",
        lines=["strata.sex = ['female', 'male']"],
    )
    assert in_b(result, age=1) == approx([0.1, 0.3, 0.2])
    assert rows(result, "occupancy", state="dead", age=1)["value"].tolist() == approx([0, 0.2, 0.1])


def test_a_longer_period_is_converted_to_the_step(matrices):
    assert in_b(matrices("from,to,value a,b,0.75", "per = 2", years=2)) == approx([0, 0.5, 0.75])


def test_sources_are_blended_where_they_overlap(matrices):
    assert in_b(matrices(TWO_STUDIES, BLEND, years=2)) == approx([0, 0.3, 0.65])
    assert in_b(matrices(TWO_STUDIES, "blend.study = { x = 1, y = 0 }", years=2)) == approx(
        [0, 0.2, 0.6]
    )


def test_a_row_is_rescaled_on_request_before_it_is_blended(matrices):
    table = "study,from,to,value x,a,a,0.4 x,a,b,0.4 y,a,a,0.9 y,a,b,0.3"
    result = matrices(table, BLEND, "rescale = true")
    assert in_b(result, age=1) == approx([0.75 * 0.5 + 0.25 * 0.25])
    assert any("rescaled" in note for note in result.notes)


def test_dirichlet_rows_give_back_their_intervals(matrices):
    table = "from,to,value,lower,upper a,a,0.7,0.66,0.74 a,b,0.3,0.26,0.34"
    lines = ["parameters.moves.dist = 'dirichlet'", "results.intervals = ['occupancy']"]
    result = matrices(table, lines=lines, draws=4000)
    for bound, printed in {"lower": 0.26, "upper": 0.34}.items():
        assert value(result, "occupancy", bound, state="b", age=1) == approx(printed, abs=0.003)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            "study,from,to,value x,a,a,0.5 x,a,b,0.4 y,a,a,0.5 y,a,b,0.8",
            [BLEND],
            "the row of moves from a, x sums to 0.9",
        ),
        ("age,from,to,value 0,a,b,0.7 0,a,dead,0.4", [], "from a, age 0 sums to 1.1"),
        ("from,to,value a,a,0 a,b,0", ["rescale = true"], "sums to 0; fill it in"),
        ("from,to,value a,b,-0.1", [], "holds -0.1"),
        ("age,from,to,value 5,a,b,0.1", [], "begins at age 5"),
        ("age,from,to,value 0,a,b,0.1 0,b,a,0.1 1,a,b,0.2", [], "no row from b, age 1"),
        ("from,to,value a,c,0.1", [], "'c'"),
        ("from,to,value a,b,0.1 c,c,1", [], "'c'"),
        ("origin_state,to,value a,b,0.1", [], "needs the key column(s) from"),
        (TWO_STUDIES, [], "a table by study"),
        (TWO_STUDIES, ["blend.study = { x = 1 }"], "no weight for y"),
        (TWO_STUDIES, ["blend.study = { x = 1, y = 1, z = 1 }"], "'z'"),
        (TWO_STUDIES, ["blend.study = { x = 0, y = 0 }"], "all weigh 0"),
        (TWO_STUDIES, ["blend.study = { x = -1, y = 2 }"], "the weight of x is -1"),
        (TWO_STUDIES, ["blend.study = { x = 'age', y = 1 }"], "parameters alone"),
    ],
)
def test_a_faulty_table_is_refused(matrices, table, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        matrices(table, *options, years=2)
