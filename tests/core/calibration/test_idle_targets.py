import pytest

import sojourn
from helpers import model

MODEL = model(
    "a",
    1,
    'parameters = { x = { value = 1, dist = "gamma", shape = 9 }, z = 1 }',
    "outcomes.cost = {}",
    'costs.c = { use = "one-off", value = "x" }',
    "calibration = [{ parameters.x = [0, 9] }]",
    "[[targets]]",
    'name = "t"\nmeasure = "cost"\nrole = "fitted"\ntolerance = 1',
    'rows = [{ strategy = "base", published = 2 }]',
)


def notes_of(command, path, overrides):
    notes = []
    with sojourn.observe(note=notes.append):
        command(path, overrides=overrides)
    return notes


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"z": 2}, "--set z changes nothing"),
        ({"targets.1.rows": [{"published": 2}, {"publised": 3}]}, "1 row(s) with no number"),
        ({"targets.1.relative": 0.1}, "`tolerance` has no effect beside `relative`"),
        ({"targets.1.sum_over": ["stratgy"]}, "did you mean 'strategy'?"),
        ({"targets.1.where.strategy": "other"}, "where.strategy has no effect"),
        ({"targets.1.set.z": 2}, "it sets z, which no section reads"),
        ({"targets.1.set.x": 2, "x": 3}, "it sets x itself, on top of --set"),
        ({"targets.1.table": "t.csv"}, "`rows` is left out"),
    ],
)
def test_validation_notes_what_has_no_effect(db, write, overrides, note):
    write("published\n2\n", "t.csv")
    (said,) = notes_of(sojourn.validate, write(MODEL), overrides)
    assert note in said


def test_calibration_notes_what_it_drops(db, write):
    other = '\n[[targets]]\nname = "p"\nmeasure = "cost"\nrows = [{ published = 2 }]'
    overrides = {"z": 2, "calibration.1.targets": ["t", "p"]}
    said = " ".join(notes_of(sojourn.calibrate, write(MODEL + other), overrides))
    for note in ("--set z changes nothing", "leaves out p", "x loses its distribution"):
        assert note in said
