from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sojourn.components import Array, Engine, Result, Scenario
from sojourn.stepping import Chain, Correction
from sojourn.stepping.tally import Tally, results, years_result
from sojourn_plugins.engines.density.grid import YEARS, GridCourses
from sojourn_plugins.engines.density.normal_moves import dot
from sojourn_plugins.states.bmi_grid import BmiGrid

_NOTABLE = 1e-4
"""The share at the ends of the grid from which a note says so."""


class Density(Engine):
    """Carries the density of a continuous trait through time on a grid, with no random numbers.

    Each step is f′(y) = ∫ f(x) survival(x) N(y − x; mean(x), sd(x)²) dx. It gives what the cohort
    engine gives, for the trait's classes; `mean_bmi` among the living by age; and `at_grid_ends`,
    the share that is held at the grid's first or last point.
    """

    name = "density"
    example = BmiGrid.example

    correction: Correction = "trapezoid"
    """Who is counted in a step: those at its `start`, at its `end`, their mean, or `simpson`."""

    def check(self, scenario: Scenario) -> None:
        for age in scenario.timing.start_age:
            _ = GridCourses(scenario, age).evaluated

    def draws_per_chunk(self, scenario: Scenario) -> int:
        return 8

    def run(self, scenario: Scenario) -> Iterator[Result]:
        # The cohort's results need a chain only for its ages and its states' names.
        classes = replace(scenario, states=replace(scenario.states, trait=None), sections=())
        for age in scenario.timing.start_age:
            grid, chain = GridCourses(scenario, age), Chain(classes, age)
            tally, summaries = _walk(grid)
            yield years_result(chain, tally, (None,))
            yield from results(scenario, chain, tally, (None,))
            yield from _summarised(grid, summaries)


def _walk(grid: GridCourses) -> tuple[Tally, Array]:
    """Also [age, stratum, draw] for the living, their summed trait, and those at the ends."""
    scenario, steps = grid.scenario, len(grid.ages) - 1
    cells, live = (len(scenario.strata), scenario.draw_count), len(scenario.states.live)
    tally = Tally(np.zeros((live, 1, *cells)), occupancy=[np.zeros((steps + 1, live, 1, *cells))])
    for key in dict.fromkeys(amount.key for step in grid.evaluated for amount in step.amounts):
        if key != YEARS:
            kept = steps if scenario.wants(f"{key[0]}_by_age") else 1
            tally.amounts[key] = np.zeros((live, kept, 1, *cells))
    summaries = np.zeros((3, steps + 1, *cells))
    for stratum, draw in np.ndindex(*cells):
        at, mass = (0, stratum, draw), grid.start(stratum, draw)
        for index, step in enumerate([*grid.evaluated, None]):
            trait = grid.trait if step is None else np.asarray(step.context.values["bmi"])
            bmi = trait[:, stratum, draw]
            held = (bmi <= grid.space.low + 1e-9) | (bmi >= grid.space.high - 1e-9)
            summaries[:, index, stratum, draw] = mass.sum(), dot(mass, bmi), mass[held].sum()
            tally.occupancy[0][index, :, *at] = (grid.classes(stratum, draw, step) * mass).sum(1)
            if step is None:
                break
            kernel = grid.kernel(step, stratum, draw)
            for key, state, start, end in grid.paid(step, stratum, draw):
                amount = dot(mass, start if end is None else start * kernel.backward(end))
                if key == YEARS:
                    tally.years[state, *at] += amount
                else:
                    tally.amounts[key][state, index % tally.amounts[key].shape[1], *at] += amount
            mass = kernel.forward(mass)
    return tally, summaries


def _summarised(grid: GridCourses, summaries: Array) -> Iterator[Result]:
    scenario, (alive, trait, ends) = grid.scenario, summaries
    axes: dict[str, object] = {"age": grid.ages}
    if len(scenario.timing.start_age) > 1:
        axes = {"start_age": [grid.ages[0]]} | axes
        alive, trait, ends = alive[None], trait[None], ends[None]
    mean = np.divide(trait, alive, out=np.full(alive.shape, np.nan), where=alive > 0)
    yield Result("mean_bmi", axes, mean, "kg/m²", weight=alive, sparse=True)
    yield Result("at_grid_ends", axes, ends, "share")
    if ends.max() > _NOTABLE and scenario.inputs.draws is None:
        scenario.note(
            f"up to {ends.max():.2%} of a stratum is held at the ends of the grid, BMI "
            f"{grid.space.low:g} and {grid.space.high:g}; see the measure at_grid_ends"
        )
