from collections.abc import Iterator

import numpy as np

from sojourn.components import Array, Correction, Declaration, Engine, Footprint, Result, Scenario
from sojourn.stepping import Chain, Tally
from sojourn_plugins.engines.density.grid import Grid, GridOptions, grid_bytes
from sojourn_plugins.engines.density.normal_moves import dot
from sojourn_plugins.states.grids import BmiGrid

_NOTABLE = 1e-4
"""The share at the ends of the grid from which a note says so."""


class Density(Engine, GridOptions):
    """Carries the density of a continuous trait through time on a grid, with no random numbers.

    Each step is f′(y) = ∫ f(x) survival(x) N(y − x; mean(x), sd(x)²) dx. It gives what the cohort
    engine gives, for the trait's classes; the trait's mean among the living by age, such as
    `mean_bmi`; and `at_grid_ends`, the share that is held at the grid's first or last point.
    """

    name = "density"
    example = BmiGrid.example

    correction: Correction = "trapezoid"
    """Who is counted in a step: those at its `start`, at its `end`, their mean, or `simpson`."""

    def declaration(self) -> Declaration:
        return Declaration(
            "exact",
            self.correction,
            ("traits", "per-move", "one-off", "average", "corrections", "causes"),
        )

    def check(self, scenario: Scenario) -> None:
        for age in scenario.timing.start_age:
            _ = Grid(Chain(scenario, age, self.declaration()), self).evaluated

    def draws_per_chunk(self, scenario: Scenario) -> int:
        return 8

    def memory_footprint(self, scenario: Scenario, draws: int) -> Footprint:
        return super().memory_footprint(scenario, draws) + Footprint(
            grid_bytes(scenario, self, draws)
        )

    def run(self, scenario: Scenario) -> Iterator[Result]:
        for age in scenario.timing.start_age:
            grid = Grid(Chain(scenario, age, self.declaration()), self)
            tally, summaries = _walk(grid)
            yield from tally.results()
            yield from _summarised(grid, summaries)


def _walk(grid: Grid) -> tuple[Tally, Array]:
    """Also [age, stratum, draw] for the living, their summed trait, and those at the ends."""
    scenario, tally = grid.scenario, Tally(grid.chain, (None,))
    cells = len(scenario.strata), scenario.draw_count
    for account in dict.fromkeys(c.account for step in grid.evaluated for c in step.charges):
        tally.account(account)
    summaries = np.zeros((3, len(grid.ages), *cells))
    for stratum, draw in np.ndindex(*cells):
        at, mass = (0, stratum, draw), grid.start(stratum, draw)
        for index, step in enumerate([*grid.evaluated, None]):
            trait = (grid.trait if step is None else step.trait)[:, stratum, draw]
            held = (trait <= grid.low + 1e-9) | (trait >= grid.high - 1e-9)
            summaries[:, index, stratum, draw] = mass.sum(), dot(mass, trait), mass[held].sum()
            if len(tally.occupancy):
                tally.occupancy[index, :, *at] = (grid.classes(stratum, draw, step) * mass).sum(1)
            if step is None:
                break
            kernel = grid.kernel(step, stratum, draw)
            for account, state, start, end in grid.payments(step, stratum, draw):
                sums = tally.account(account)
                paid = dot(mass, start if end is None else start * kernel.backward(end))
                sums[state, index % sums.shape[1], *at] += paid
            mass = kernel.forward(mass)
    return tally, summaries


def _summarised(grid: Grid, summaries: Array) -> Iterator[Result]:
    measures, (alive, trait, ends) = grid.chain.measures(), summaries[:, grid.chain.bounds]
    along, axes = measures.along, {"age": measures.ages}
    mean = np.divide(trait, alive, out=np.full(alive.shape, np.nan), where=alive > 0)
    yield along(f"mean_{grid.name}", grid.unit, axes, mean, weight=alive, sparse=True)
    yield along("at_grid_ends", "share", axes, ends)
    if ends.max() > _NOTABLE and grid.scenario.inputs.draws is None:
        grid.scenario.note(
            f"up to {ends.max():.2%} of a stratum is held at the ends of the grid, {grid.name} "
            f"{grid.low:g} and {grid.high:g}; see the measure at_grid_ends"
        )
