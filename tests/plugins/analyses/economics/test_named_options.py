"""A threshold that names a parameter."""

import pytest

from decision_helpers import choice
from sojourn import InputError

TEXT = choice(
    {"old": (0, 0), "new": (500, 1)}, "parameters.wtp = 1000", 'parameters.twice = "2 * wtp"'
)


@pytest.mark.parametrize(
    "sweep",
    [
        {"use": "threshold", "threshold": "wtp", "parameter": "wtp", "range": [0, 5000]},
        {"use": "one-way", "threshold": "twice", "parameters": {"wtp": [0, 5000]}},
        {"use": "two-way", "threshold": "wtp", "parameters": {"wtp": [0, 5000], "c": [0, 1]}},
        {"use": "one-way", "threshold": 9, "parameters": {"analyses.s.threshold": [0, 5000]}},
    ],
)
def test_a_sweep_of_its_own_threshold_is_refused(run, sweep):
    with pytest.raises(InputError, match="gives this analysis its `threshold`"):
        run(TEXT, {"analyses.s": sweep})


def test_a_strategys_own_threshold_is_noted(run):
    text = TEXT.replace("c = 500", "c = 500, wtp = 1")
    notes = run(text, {"analyses.decision.threshold": "wtp"}).notes
    assert any("`threshold` from [parameters]" in note and "new" in note for note in notes)
