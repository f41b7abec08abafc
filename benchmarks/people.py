"""People with traits, clocks and events, beside a Numba loop; and many diseases beside few."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np

import sojourn
from benchmarks.timing import Row, fastest
from sojourn_plugins.engines.microsim.tracing import machine

MODEL = Path(__file__).with_suffix(".toml")
PEOPLE = 100_000


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def _lives(random: np.random.Generator, count: int, loss: float, price: float) -> list[float]:
    """Mean cost and QALYs."""
    step, onset = 0.25, 0.02
    steps = round(30 / step)
    dying = 0.004 * np.exp(0.09 * step * np.arange(steps))
    factor = 1.03 ** (-step * np.arange(steps + 1))
    spread = math.sqrt(math.log(1 + (5 / 36) ** 2))
    cost = qaly = 0.0
    for _ in range(count):
        bmi = 36 * math.exp(spread * random.standard_normal() - spread**2 / 2)
        frailty, luck = random.gamma(4, 0.25), random.standard_exponential()
        on, diabetes, infarcts, stopped, alive = True, False, 0, 0.0, True
        for k in range(steps):
            left, now = step, k * step
            while alive and left > 0:
                weight = bmi - loss * (1.0 if on else max(0.0, 1 - (now - stopped) / 3))
                stop = 0.2 * on
                fall = 0.0 if diabetes else onset * frailty * math.exp(0.08 * (weight - 35))
                infarct = 0.01 * frailty * (1 + diabetes) * (1 + min(infarcts, 2))
                total = stop + fall + infarct + dying[k]
                spent = min(left, luck / total)
                discount = (
                    factor[k] + (factor[k + 1] - factor[k]) * (step - left + spent / 2) / step
                )
                cost += discount * spent * (price * on + 1500 * diabetes)
                qaly += discount * spent * (0.9 - 0.005 * (weight - 25)) * (0.92 if diabetes else 1)
                if spent == left:
                    luck -= total * spent
                    break
                left, now, luck = left - spent, now + spent, random.standard_exponential()
                which = random.random() * total
                if which < stop:
                    on, stopped = False, now
                elif which < stop + fall:
                    diabetes = True
                elif which < stop + fall + infarct:
                    cost, infarcts, alive = (
                        cost + discount * 9000,
                        infarcts + 1,
                        random.random() >= 0.25,
                    )
                else:
                    alive = False
            if not alive:
                break
            bmi += 0.1 * step + 0.5 * math.sqrt(step) * random.standard_normal()
    return [cost / count, qaly / count]


def reference() -> list[list[float]]:
    return [_lives(np.random.default_rng(1), PEOPLE, *arm) for arm in ((0.0, 0.0), (5.0, 2000.0))]


def diseases(count: int) -> str:
    """Each has an onset that BMI drives, a mortality ratio and a cost."""
    lines = [
        'time = { start_age = 40, years = 40, within_step = "start" }',
        f'engine = {{ use = "microsim", people = {PEOPLE} }}',
        'traits.bmi = { dist = "lognormal", mean = 29, sd = 5 }',
        'transitions.gain = { use = "normal-increments", mean = 0.1, sd = 0.5 }',
        'mortality.all = { use = "hazard", rate = "0.002 * exp(0.08 * time)" }',
        "outcomes.cost.discount = 0.03",
        'states.use = "product"',
        'transitions.onset.use = "rates"',
        'mortality.excess.use = "hazard-ratios"',
        'costs.care.use = "per-state"',
    ]
    for i in range(count):
        lines += [
            f'states.factors.disease_{i} = ["no_{i}", "has_{i}"]',
            f"states.start.no_{i} = 1",
            f'transitions.onset.rates.no_{i}.has_{i} = "0.005 * exp(0.0{40 + i} * (bmi - 25))"',
            f"mortality.excess.ratios.has_{i} = 1.2",
            f"costs.care.values.has_{i} = 1000",
        ]
    return "\n".join(lines)


def _afresh(run: Callable[..., object]) -> None:
    machine._compiled.cache_clear()
    run(MODEL)


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = partial(sojourn.run, db=folder / "bench.db")
        found = run(MODEL)
        for place, outcome in enumerate(("cost", "qaly")):
            table, theirs = found.table(outcome), np.array(reference())[:, place]
            if (abs(table["value"] - theirs) > 4 * 2**0.5 * table["mc_error"]).any():
                raise RuntimeError(f"{outcome}: Sojourn gives {table['value']}, the loop {theirs}")
        ours, first, plain, loop = fastest(
            partial(run, MODEL),
            partial(_afresh, run),
            partial(run, MODEL, overrides={"engine.compile_steps": False}),
            reference,
            repeats=5,
        )
        fewer = [{"engine.people": 10_000, "time.within_step": way} for way in ("average", "start")]
        averaged, read = fastest(*(partial(run, MODEL, overrides=o) for o in fewer), repeats=2)
        for count in (4, 20):
            (folder / f"{count}.toml").write_text(diseases(count))
        many, few = fastest(*(partial(run, folder / f"{n}.toml") for n in (20, 4)), repeats=3)
    return [
        ("People with traits and events, 100,000 × 2 strategies", ours, loop),
        ("The same, with the time to compile", first, loop),
        ("The same, with no steps compiled", plain, loop),
        ("10,000 of those people under `average`, against `start`", averaged, read),
        ("Twenty diseases, against four", many, few),
    ]
