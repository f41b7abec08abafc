"""A second implementation of the stepping engines: one stratum, one draw, dense matrices, loops."""

import numpy as np
from scipy.linalg import expm


def step_matrices(generator, length, conversion):
    """P, and the time at risk in each state by start state."""
    size = len(generator)
    one = np.eye(size)
    if conversion == "euler":
        return one + generator * length, one * length
    if conversion == "linear":
        matrix = np.linalg.solve(one - generator * length / 2, one + generator * length / 2)
        return matrix, (one + matrix) * length / 2
    both = expm(np.block([[generator, one], [0 * one, 0 * one]]) * length)  # Van Loan 1978
    return both[:size, :size], both[:size, size:]


def point_weights(correction, steps):
    """The textbook weight of each of the steps + 1 points."""
    weights = np.zeros(steps + 1)
    rules = {"start": [1, 0], "end": [0, 1]}
    done = 0
    while done < steps:
        rule = rules.get(correction, [1 / 2, 1 / 2])
        if correction == "simpson" and steps - done > 1:
            rule = [3 / 8, 9 / 8, 9 / 8, 3 / 8] if steps - done == 3 else [1 / 3, 4 / 3, 1 / 3]
        weights[done : done + len(rule)] += rule
        done += len(rule) - 1
    return weights


class RandomModel:
    """Hazards are base × exp(slope × age), the last destination being death."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        size = self.size = int(rng.integers(1, 5))
        self.names = [*"abcd"[:size], "dead"]
        present = (rng.random((size, size + 1)) < 0.7) & ~np.eye(size, size + 1, dtype=bool)
        present[:, -1] = True
        self.base = rng.uniform(0.01, 0.12, present.shape) * present
        self.slope = rng.uniform(-0.02, 0.02, present.shape)
        self.per_year = rng.uniform(0, 100, size)
        self.per_move = rng.uniform(0, 100, present.shape) * present
        self.start = rng.dirichlet(np.ones(size))
        self.step, self.steps = float(rng.choice([0.25, 0.5, 1])), int(rng.integers(1, 10))
        self.age, self.discount = float(rng.integers(0, 20)), float(rng.uniform(0, 0.08))
        self.conversion = ["exact", "linear", "euler"][seed % 3]
        self.correction = ["start", "end", "trapezoid", "simpson"][seed % 4]

    def text(self):
        names, size = self.names, self.size
        lines = [
            f"time = {{ start_age = {self.age}, steps = {self.steps}, step = {self.step} }}",
            f"states.live = {names[:-1]!r}",
            f"outcomes.cost.discount = {self.discount}",
            f"engine = {{ conversion = {self.conversion!r}, correction = {self.correction!r} }}",
            'transitions.t.use = "rates"\ntransitions.t.rates.a.dead = 0',
            'mortality.m.use = "hazard"\ncosts.y.use = "per-state"\ncosts.m.use = "per-transition"',
        ]
        for i, state in enumerate(names[:-1]):
            lines += [f"states.start.{state} = {self.start[i]}"]
            lines += [f"costs.y.values.{state} = {self.per_year[i]}"]
            for j in np.flatnonzero(self.base[i]):
                key = "mortality.m.rate" if j == size else "transitions.t.rates"
                key += f".{state}" if j == size else f".{state}.{names[j]}"
                lines += [f'{key} = "{self.base[i, j]} * exp({self.slope[i, j]} * age)"']
                lines += [f"costs.m.values.{state}.{names[j]} = {self.per_move[i, j]}"]
        return "\n".join(lines)

    def follow(self, start, first=0):
        """The trace, years by state and discounted cost, from step `first` on."""
        trace, moves = [np.asarray(start, float)], 0
        for step in range(first, self.steps):
            hazards = self.base * np.exp(self.slope * (self.age + step * self.step))
            generator = hazards[:, :-1] - np.diag(hazards.sum(axis=1))
            matrix, at_risk = step_matrices(generator, self.step, self.conversion)
            when = step - first + {"start": 0, "end": 1}.get(self.correction, 0.5)
            paid = (trace[-1] @ at_risk) @ (hazards * self.per_move).sum(axis=1)
            moves += paid / (1 + self.discount) ** (when * self.step)
            trace.append(trace[-1] @ matrix)
        trace = np.array(trace)
        weights = point_weights(self.correction, len(trace) - 1) * self.step
        factors = (1 + self.discount) ** -(np.arange(len(trace)) * self.step)
        return trace, weights @ trace, (weights * factors) @ trace @ self.per_year + moves
