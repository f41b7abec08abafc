from collections.abc import Iterator

from sojourn.components import Ability, Declaration, Engine, Result, Scenario
from sojourn.stepping import Chain, StepOptions, Tally, check_chain

_ELEMENTS = 1_000_000
"""Of a chunk's trace: few enough to bound the memory, and enough to hide Python's overhead."""
DISCRETE: tuple[Ability, ...] = (
    "states", "hazards", "probabilities", "shifts", "per-move", "one-off",
    "average", "corrections", "causes",
)  # fmt: skip


class Cohort(Engine, StepOptions):
    """Follows the shares of a cohort in each state, step by step.

    It gives `years` in each state, each outcome's total with its splits by state, component and
    age, and `occupancy`.
    """

    name = "cohort"
    example = """
        engine.use = "cohort"
    """

    def declaration(self) -> Declaration:
        return Declaration(self.conversion, self.correction, (*DISCRETE, "clocks"))

    def check(self, scenario: Scenario) -> None:
        for age in scenario.timing.start_age:
            scenario.starts(age)
            check_chain(Chain(scenario, age, self.declaration()))

    def draws_per_chunk(self, scenario: Scenario) -> int:
        timing = scenario.timing
        steps = min(len(timing.lengths(min(timing.start_age))), 256) + 2
        starts = len(self._starts(scenario, timing.start_age[0]))
        size = steps * len(scenario.states.live) * starts * len(scenario.strata)
        if scenario.clocks:  # a step's cells are passed over many times, so they must fit the cache
            cells = Chain(scenario, min(timing.start_age), self.declaration()).cells.count
            size = max(size, 16 * cells * starts * len(scenario.strata))
        size *= 8 if timing.within_step == "average" else 1
        return min(4096, 1 << max(_ELEMENTS // size, 1).bit_length() - 1)

    def _starts(self, scenario: Scenario, age: float) -> tuple[str | None, ...]:
        return scenario.starts(age).labels

    def run(self, scenario: Scenario) -> Iterator[Result]:
        for age in scenario.timing.start_age:
            chain, starts = Chain(scenario, age, self.declaration()), scenario.starts(age)
            yield from Tally(chain, starts.labels).follow(starts.shares).results()
