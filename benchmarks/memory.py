"""A run's estimated memory beside the peak of a process that does it, in MB. It needs Linux."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sojourn
from benchmarks.timing import Row
from sojourn.api.preparing import prepare
from sojourn.pipeline.pipeline import Pipeline
from sojourn.pipeline.sizing import size_up

ROOT = Path(__file__).resolve().parents[1]
SICK, AGED, CLOCK = (
    str(ROOT / f"examples/sick-sicker{end}.toml") for end in ("", "-age", "-state-time")
)
WEIBULL = str(ROOT / "tests/cases/clock_reset.toml")
PEOPLE = {"engine": {"use": "microsim", "people": 100_000}}
ALONE: dict[str, Any] = {"analyses": {}, "headlines": []}
CASES: dict[str, tuple[str, dict[str, Any], int]] = {
    "Cohort": (SICK, {}, 0),
    "Cohort, 300 strata": (SICK, {"strata": {"site": list(range(300))}}, 0),
    "Cohort, 300,000 draws": (SICK, {}, 300_000),
    "Cohort, 30,000 draws of `occupancy`": (SICK, {"results.intervals": ["occupancy"]}, 30_000),
    "Life table (`denver`)": ("denver", {}, 0),
    "The same, 20,000 draws": ("denver", {}, 20_000),
    "Life table, 50 strata": (AGED, {"strata": {"site": list(range(50))}}, 0),
    "Clock, 720 steps, 20 strata": (WEIBULL, {"strata": {"site": list(range(20))}}, 0),
    "Clock, 100 strata": (CLOCK, {"strata": {"site": list(range(100))}}, 0),
    "Clock, 2,000 draws": (CLOCK, {}, 2_000),
    "Microsimulation, 100,000 people": (SICK, PEOPLE, 0),
    "The same, 50 draws": (SICK, PEOPLE, 50),
    "Microsimulation with traits and events": (str(ROOT / "benchmarks/people.toml"), {}, 0),
    "Microsimulation of BMI (`australia-sep`)": ("australia-sep", {}, 0),
    "The same, 4 draws": ("australia-sep", {}, 4),
    "Density (`screening`)": ("screening", {}, 0),
    "Its engine alone, 2,000 points": ("screening", ALONE | {"states.points": 2000}, 0),
    "Its engine alone, 16 draws": ("screening", ALONE, 16),
}
# A child's ru_maxrss starts from its parent's, and VmHWM does not.
RUN = """
import json, sys, sojourn
model, overrides, draws, db = json.loads(sys.argv[1])
sojourn.run(model, overrides=overrides, draws=draws, db=db)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def compared(label: str) -> Row:
    model, overrides, draws = CASES[label]
    with tempfile.TemporaryDirectory() as folder, sojourn.open_store(f"{folder}/a.db") as store:
        source = prepare(store, model, None, overrides).source
        estimate = size_up(Pipeline(source, store._registry, 1), draws).memory
        job = json.dumps([model, overrides, draws, f"{folder}/a.db"])
        done = subprocess.run([sys.executable, "-c", RUN, job], capture_output=True, check=True)
    return f"{label}: estimated and peak MB", estimate / 1e6, int(done.stdout) * 1024 / 1e6


def measure() -> Iterator[Row]:
    return map(compared, CASES)
