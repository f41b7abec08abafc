"""A user's program with a mortality, an engine and an analysis of its own. It must never change."""

import numpy as np
import pandas as pd

import sojourn
from sojourn.components import (
    DEAD,
    Analysis,
    Engine,
    Expr,
    Headline,
    Mortality,
    Number,
    Result,
    Table,
)

MODEL = """
time = { start_age = 60, years = 30, step = "6 months" }
states = { live = ["well", "ill"], start = { well = 0.9, ill = 0.1 } }
strata = { sex = ["female", "male"] }
strategies = { usual = {}, drug = { onset = "treated_onset", price = 400 } }
outcomes = { cost = { discount = 0.03, currency = "EUR" } }
transitions.course = { use = "rates", rates.well.ill = "onset" }
mortality.all = { use = "makeham", level = "level * where(sex == 'male', 1.4, 1)" }
costs.care = { use = "per-state", values = { well = "price", ill = 3000 } }
analyses.share = { use = "share-ill", scale = 100 }

[parameters]
onset = { value = 0.05, dist = "gamma", se = 0.01 }
treated_onset = { value = 0.03, dist = "gamma", se = 0.01 }
level = { value = 0.00004, dist = "lognormal", se = 0.000004 }
price = 0
"""


class Makeham(Mortality):
    """Deaths per year: floor + level × exp(0.09 × age)."""

    name = "makeham"
    level: Expr
    floor: Number = 0.001

    def hazard(self, context):
        return self.floor + context.value(self.level) * np.exp(0.09 * context.age)


class Forward(Engine):
    """Moves hazard × step of each state, and counts people at each step's start."""

    name = "forward"

    def run(self, scenario):
        live, timing = scenario.states.live, scenario.timing
        age, outcome = timing.start_age[0], scenario.outcomes["cost"]
        shape = (len(live), len(scenario.strata), scenario.draw_count)
        mass = dict(zip(live, np.ones(shape) * scenario.starts(age).shares[:, 0], strict=True))
        years, cost = np.zeros(shape), np.zeros(shape[1:])
        for time, length in zip(timing.times(age), timing.lengths(age), strict=False):
            context = scenario.context(age + time, time)
            stage = scenario.stages[int(scenario.stage_index(age + time))]
            years += length * np.array(list(mass.values()))
            for _, amounts in stage.amounts(context):
                for state, amount in amounts.per_year.items():
                    cost += mass[state] * amount * length * outcome.factor(time, context.value)
            before = dict(mass)
            for (origin, destination), hazard in stage.dynamics(context).hazards.items():
                moved = before[origin] * -np.expm1(-hazard * length)
                mass[origin] = mass[origin] - moved
                if destination != DEAD:
                    mass[destination] = mass[destination] + moved
        yield Result("years", {"age": [age], "state": live}, years[None], "years", total=True)
        yield Result("cost", {"age": [age]}, cost[None], outcome.label, total=True)


class ShareIll(Analysis):
    """The share of life that is lived ill, and its range over the strategies."""

    name = "share-ill"
    scale: Number = 1

    def extend(self, scenario, results):
        years = next(each.values for each in results if each.measure == "years")
        years = years.reshape(-1, *years.shape[-2:])
        yield Result("ill", {}, self.scale * years[1] / years.sum(axis=0), "%", total=True)

    def conclude(self, study):
        shares = study.table("ill", {"sex": "all"})
        spread = pd.DataFrame({"value": [np.ptp(shares.value)]})
        yield Table.from_frame("ill_range", spread, np.ptp(shares.draws, axis=0)[None], "%")

    def headlines(self):
        yield Headline(measure="ill", title="Life lived ill")


def runs(folder):
    """The model under the user's engine, and under Sojourn's."""
    path = folder / "own.toml"
    path.write_text(MODEL, encoding="utf-8")
    options = {"draws": 50, "seed": 3, "db": folder / "own.db"}
    options["components"] = [Makeham, Forward, ShareIll]
    return {
        engine: sojourn.run(path, overrides={"engine.use": engine}, **options)
        for engine in ("forward", "cohort")
    }
