"""Known parameters come back from lives that the microsimulation made."""

import numpy as np
import pytest

import sojourn
from fitting_helpers import simulated, terms

MODEL = """
    parameters = { onset = 0.2, cure = 0.3, death = 0.05, effect = 0.4, ratio = 3, x = 0 }
    time = { start_age = 40, years = 4, step = STEP }
    states = { live = ["well", "sick"], start = { well = 0.6, sick = 0.4 } }
    [transitions.course]
    use = "rates"
    rates.well = { sick = "onset * exp(effect * x)", dead = "death" }
    rates.sick = { well = "cure", dead = "death * ratio" }
"""
MOVES = "well-sick,well-dead,sick-well,sick-dead"
RATES = {"well-sick": 0.2, "well-sick:x": np.exp(0.4), "well-dead": 0.05}
RATES |= {"sick-well": 0.3, "sick-dead": 0.15}
NAMED = {"onset": 0.2, "cure": 0.3, "death": 0.05, "effect": 0.4, "ratio": 3}
GROUPS = ({"x": 0}, {"x": 1})


def with_missed_visits(lives, seed):
    kept = np.random.default_rng(seed).random(len(lives)) < 0.7
    # A death is listed once, so its row stands for the yearly search of the registers.
    return lives[kept | (lives["age"] % 4 == 0) | (lives["state"] == "dead")]


def panel_markov(write, db, people, seed):
    lives = simulated(write(MODEL.replace("STEP", "1")), db, people, seed, GROUPS)
    return sojourn.fit("panel-markov", lives, moves=MOVES, move_covariates="well-sick=x"), RATES


def likelihood(write, db, people, seed):
    lives = simulated(write(MODEL.replace("STEP", "1")), db, people, seed, GROUPS)
    start = MODEL.replace("STEP", "1").replace(", x = 0 }", " }\n    strata.x = [0, 1]")
    options = {"parameters": list(NAMED), "set": dict.fromkeys(NAMED, 0.5), "exact_death": "dead"}
    data = with_missed_visits(lives, seed)
    return sojourn.fit("likelihood", data, model=write(start, "start.toml"), **options), NAMED


def event_history(write, db, people, seed):
    lives = simulated(write(MODEL.replace("STEP", '"1 month"')), db, people, seed, GROUPS)
    found = sojourn.fit("event-history", lives, moves=MOVES, covariates="x", powers="none")
    return found, {term: rate if ":" in term else rate / 12 for term, rate in RATES.items()}


EACH = pytest.mark.parametrize("method", [panel_markov, likelihood, event_history])


@EACH
def test_known_parameters_come_back(write, db, method):
    found, truth = method(write, db, 1000, 1)
    for term, true in truth.items():
        assert abs(terms(found)[term] - true) < 3 * terms(found, "se")[term] < 0.7 * true, term


@pytest.mark.system
@EACH
def test_intervals_cover_as_often_as_they_claim(write, db, method):
    covered = []
    for seed in range(100):
        found, truth = method(write, db, 250, seed)
        lower, upper = terms(found, "lower"), terms(found, "upper")
        covered += [lower[term] < true < upper[term] for term, true in truth.items()]
    print(f"{method.__name__}: {np.mean(covered):.3f} of {len(covered)} intervals cover")
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)  # three standard errors
