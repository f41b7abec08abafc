"""The estimate of a run's size, against what the run then holds."""

import sys

import numpy as np
import pytest

import sojourn
from helpers import ROOT, model
from sojourn import InputError
from sojourn.api.preparing import prepare
from sojourn.components import Engine, Footprint, Result
from sojourn.pipeline.pipeline import Pipeline
from sojourn.pipeline.sizing import size_up

RICH = """
parameters.rate = { value = 0.1, dist = "gamma", se = 0.01 }
time = { start_age = [50, 60], end_age = 70 }
states.use = "product"
states.factors = { health = ["well", "sick"], drug = ["on", "off"] }
states.start = "well_on"
strata = { sex = ["f", "m"], site = ["a", "b", "c"] }
transitions.onset = { use = "rates", rates.well.sick = "rate" }
costs.care = { use = "per-state", values.sick = 10 }
strategies = { usual = {}, better.rate = 0.05, shorter."time.end_age" = 65 }
results.intervals = ["cost_by_age"]
"""


@pytest.mark.parametrize(
    ("overrides", "slack"),
    [
        ({}, 0),
        ({"states.start": "each"}, 0),
        ({"engine": {"use": "microsim", "people": 10, "means": {"m": "age"}}}, 0),
        ({"engine.use": "life-table"}, 0.05),
    ],
)
def test_the_rows_are_known_before_the_run(run, overrides, slack):
    found, store = run(RICH, overrides, draws=2), sojourn.open_store()
    source = prepare(store, "model.toml", None, overrides).source
    size = size_up(Pipeline(source, store._registry, 1), 2)
    stored = store.sql(f"SELECT count(*), count(mean) FROM run_results WHERE run_id = {found.id}")
    assert [size.rows.total(), size.kept_rows] == pytest.approx(stored.iloc[0].tolist(), rel=slack)


def test_models_check_prints_it(cli, write):
    # Years in 2 states and life-years; those by state and at 10 ages; 3 shares at 11 ages.
    printed = cli("models", "check", write(model("a b", 10)), "--draws", 1000).stdout
    assert f"MB of memory, for {3 + 12 + 33} rows of results, and 1,000 draws of 3" in printed


class Plain(Engine):
    name = "plain"

    def run(self, scenario):
        values = np.ones((1000, 1, scenario.draw_count))
        yield Result("long", {"place": range(1000)}, values, "share", total=True)


class Hungry(Plain):
    name = "hungry"

    def memory_footprint(self, scenario, draws):
        return Footprint(working=1e7 * draws)

    def check(self, scenario):
        raise InputError("it got as far as the check")


def test_an_outsiders_estimate_is_heeded_before_its_check(run):
    text = model("a", 1, 'engine.use = "hungry"')
    with pytest.raises(InputError, match=r"needs about 10\.4 GB"):  # for a chunk of 1,024
        run(text, draws=5000, components=[Hungry])
    with pytest.raises(InputError, match="as far as the check"):
        run(text, draws=100, components=[Hungry])


def test_rows_that_no_estimate_foresaw_are_counted_before_the_draws(run):
    with pytest.raises(InputError, match="1,000,000 draws of 1,000 rows"):
        run(model("a", 1, 'engine.use = "plain"'), draws=1_000_000, components=[Plain])


def test_a_sweep_is_held_to_the_limits_too(run):
    sweep = 'use = "one-way", measure = "life_years", parameters = { rate = [0, 1] }'
    with sojourn.allow(kept_draws=10), pytest.raises(InputError, match="kept_draws"):
        run(f"{RICH}\nanalyses.sweep = {{ {sweep} }}")


@pytest.mark.system
@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
@pytest.mark.parametrize(
    "case", ["Cohort, 300 strata", "Cohort, 30,000 draws of `occupancy`", "Density (`screening`)"]
)
def test_the_estimate_is_near_the_peak(monkeypatch, case):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.memory import compared

    _, estimate, peak = compared(case)
    assert 2 / 3 < estimate / peak < 3 / 2
