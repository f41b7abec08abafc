"""A GLP-1 treatment on BMI class × treatment status. The model file gives every number."""

import itertools
from collections.abc import Mapping

import numpy as np

from sojourn.components import (
    Amounts,
    Array,
    Context,
    Cost,
    Expr,
    Hazards,
    InputError,
    MortalityModifier,
    Move,
    Scenario,
    States,
    StateSpace,
    Transitions,
    unknown,
)

STATUSES = ("untreated", "treated", "stopped")


class TreatmentStates(StateSpace):
    """BMI class × treatment status, with states such as `obese_treated`.

    Other sections may name a class or a status for all of its states.
    """

    name = "glp1-states"

    classes: dict[str, Expr]
    """The BMI classes from the lightest, each with its share at the start."""
    uptake: Expr = Expr(0)
    """The share of each class that starts on treatment."""

    def states(self) -> States:
        levels = {"_".join(pair): pair for pair in itertools.product(self.classes, STATUSES)}
        return States(tuple(levels), levels=levels)

    def shares(self, context: Context) -> dict[str, Array]:
        uptake = context.value(self.uptake)
        return {
            f"{name}_{status}": context.value(share) * part
            for name, share in self.classes.items()
            for status, part in (("untreated", 1 - uptake), ("treated", uptake))
        }


def _classes(states: States) -> list[str]:
    if {levels[-1] for levels in states.levels.values()} != set(STATUSES):
        raise InputError('it needs the states of use = "glp1-states"; put that under [states]')
    return list(dict.fromkeys(levels[0] for levels in states.levels.values()))


class Course(Transitions):
    """Hazards per year of moving one BMI class up or down, and of stopping treatment.

    People on treatment lose weight and gain none. After stopping they regain it, at a hazard that
    halves every `regain_half_life` years in their state, on top of the usual gain.
    """

    name = "glp1-course"
    reads = ("state_time",)

    gain: Expr
    """Moves up a class per year, off treatment."""
    loss: Expr
    """Moves down a class per year, on treatment."""
    stopping: Expr
    """Discontinuations per year on treatment."""
    regain: Expr
    """Further moves up per year, just after stopping."""
    regain_half_life: Expr
    """In years."""

    def check(self, scenario: Scenario) -> None:
        _classes(scenario.states)

    def transitions(self, context: Context) -> Hazards:
        gain = context.value(self.gain)
        halvings = context.state_time / context.value(self.regain_half_life)
        rebound = gain + context.value(self.regain) * np.exp2(-halvings)
        moves: dict[Move, Array] = {("treated", "stopped"): context.value(self.stopping)}
        for lighter, heavier in itertools.pairwise(_classes(context.states)):
            moves[f"{lighter}_untreated", heavier] = gain
            moves[f"{lighter}_stopped", heavier] = rebound
            moves[f"{heavier}_treated", lighter] = context.value(self.loss)
        return Hazards(moves)


class ExcessMortality(MortalityModifier):
    """Multiplies the death hazard by per_class^(classes above `reference`) × on_treatment."""

    name = "glp1-mortality"

    reference: str
    """The class whose hazard is that of the mortality source."""
    per_class: Expr
    """The hazard ratio of each class to the one below."""
    on_treatment: Expr = Expr(1)
    """The hazard ratio on treatment, beyond that of the weight lost."""

    def check(self, scenario: Scenario) -> None:
        if self.reference not in (classes := _classes(scenario.states)):
            raise InputError(unknown("class", self.reference, classes))

    def modify(self, context: Context, hazards: Mapping[str, Array]) -> dict[str, Array]:
        classes, modified = _classes(context.states), {}
        for state, hazard in hazards.items():
            name, status = context.states.levels[state]
            above = classes.index(name) - classes.index(self.reference)
            ratio = context.value(self.per_class) ** above
            treated = context.value(self.on_treatment) if status == "treated" else 1
            modified[state] = hazard * ratio * treated
        return modified


class Drug(Cost):
    """The drug's price for each year on treatment, and a cost of starting it."""

    name = "glp1-drug"

    price: Expr
    """Per year, under patent."""
    patent_years: Expr
    """Years from the start until the price falls."""
    generic_share: Expr
    """The later price, as a share of `price`."""
    starting: Expr = Expr(0)
    """Paid once for each person on treatment at the start."""

    def amounts(self, context: Context) -> Amounts:
        patented = context.time < context.value(self.patent_years)
        share = np.where(patented, 1, context.value(self.generic_share))
        return Amounts(
            per_year={"treated": context.value(self.price) * share},
            once={"treated": context.value(self.starting) * context.during(time=0)},
        )
