import itertools
import math
from collections.abc import Mapping

import numpy as np

from sojourn.components import Array, Context, InputError, States, within_limit
from sojourn_plugins.states.named import Discrete


class Product(Discrete):
    """Every combination of the levels of some factors, such as BMI class × treatment.

    A state's name is its levels joined by `_`. Other sections may name a level for all of its
    states, and a move between two levels keeps the other factors. `start` gives shares by state,
    or by level, in which case the factors start independently.
    """

    name = "product"
    example = """
        [states]
        use = "product"
        factors = { health = ["healthy", "sick"], drug = ["on", "off"] }
        start = { healthy = 1, on = "risk", off = "1 - risk" }
    """

    factors: dict[str, tuple[str, ...]]
    """Each factor's levels. No two factors may share a level's name."""

    def states(self) -> States:
        count = math.prod(map(len, self.factors.values()))
        remedy = "take fewer factors or levels"
        within_limit("states", count, f"{len(self.factors):,} factors make", remedy)
        levels = [level for each in self.factors.values() for level in each]
        combinations = list(itertools.product(*self.factors.values()))
        named = {"_".join(combination): combination for combination in combinations}
        names = [*levels, *named, "dead"]
        if len(self.factors) < 2:
            raise InputError('give two or more factors; for one, use = "named"')
        if len(set(names)) < len(levels) + len(combinations) + 1:
            raise InputError("two levels or states share a name, or one is `dead`; rename it")
        return States(tuple(named), levels=named, factors=self.factors)

    def shares(self, context: Context) -> Mapping[str, Array] | None:
        given = super().shares(context)
        if given is None or given.keys() <= set(context.states.live):
            return given
        for name in given:
            context.states.members(name)
            if name in context.states.live:
                raise InputError("start mixes whole states and levels; give one or the other")
        for factor, levels in self.factors.items():
            total = sum((given[level] for level in levels if level in given), np.zeros(()))
            fault = f"the start shares of {factor} sum to {{}}"
            context.refuse(abs(total - 1) > 1e-9, fault, total, "make them sum to 1")
        return {
            state: np.asarray(math.prod(given.get(level, np.zeros(())) for level in levels))
            for state, levels in context.states.levels.items()
        }
