"""A fitted set also holds the parameters that its fit held fixed."""

from sojourn.model.parameters.sets import ParameterSet, note_displaced
from sojourn.model.source import ModelSource


def test_each_unfitted_parameter_that_differs_is_noted():
    held = {"onset": {"value": 0.3, "origin": "fitted"}, "same": 2, "moved": 1, "spread": 1}
    own = {
        "onset": 0.1,
        "same": {"value": 2, "source": "a trial"},
        "moved": 3,
        "spread": {"value": 1, "dist": "gamma", "se": 0.1},
    }
    given = ParameterSet("mine", held, {"transitions.course": {"covers": {}}})
    notes = note_displaced(ModelSource({"parameters": own}, {}), given).notes
    assert [note.partition(" was not fitted")[0] for note in notes] == ["moved", "spread"]
