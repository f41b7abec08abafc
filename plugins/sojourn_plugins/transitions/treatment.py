import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sojourn.components import (
    Array,
    Context,
    Duration,
    Dynamics,
    Expr,
    InputError,
    Label,
    Move,
    Scenario,
    States,
    Timing,
    TransitionModifier,
    may_hold,
)
from sojourn.formulas import FormulaContext
from sojourn_plugins._shared.idle import key_of
from sojourn_plugins._shared.once import Once


class Treatment(Once, TransitionModifier):
    """Who starts a treatment, and when they stop: by a rule, at a limit, or by dropping out.

    It moves people from `untreated` to `on`, and from there to `off`. What it does and costs is
    for other sections to say of `on`: see the trait `response`, and `effect`.
    """

    name = "treatment"
    example = """
        states = { live = ["healthy", "on", "off", "sick"], start = "healthy" }
        transitions.drug = { use = "treatment", untreated = "healthy", discontinuation = "risk" }
    """
    variables = ("state",)

    untreated: Label = "untreated"
    """The state or level of those who have not started."""
    on: Label = "on"
    """That of those who are treated."""
    off: Label = "off"
    """That of those who have stopped."""
    eligible: Expr = Expr(1)
    """A condition, or the share, for starting. It is offered once: by default at the start."""
    repeat: bool = False
    """Offer it at the start of every step, to whoever is eligible by then."""
    review: Duration | None = None
    """The years of treatment after which `stop` is asked, once."""
    stop: Expr | None = None
    """A condition, or the share, for stopping at the review."""
    longest: Duration | None = None
    """The years of treatment after which everyone stops."""
    discontinuation: Expr | None = None
    """The yearly hazard of dropping out."""

    def acts_on_anyone(self) -> bool:
        return True

    def clocks_read(self, states: States) -> Iterable[str]:
        own = states.as_named(self.states) if self.states else states
        return [own.clock(self.on)] if self.review or self.longest else []

    def moments(self, timing: Timing, start_age: float) -> Iterable[float]:
        first = self._first(timing, start_age)
        return [first, *(first + years for years in (self.review, self.longest) if years)]

    def _first(self, timing: Timing, start_age: float) -> float:
        """The time of the first offer."""
        return next(iter(super().moments(timing, start_age)), max(self.ages[0] - start_age, 0))

    def check(self, scenario: Scenario) -> None:
        self.check_moment(scenario, self.ages)
        if (self.review is None) != (self.stop is None):
            raise InputError("a stopping rule needs both `review` and `stop`; give the other")
        if len({self.untreated, self.on, self.off}) < 2 + (self.untreated != self.off):
            raise InputError("`on` must differ from `untreated` and `off`; name another state")
        if self.review and self.longest and self.review >= self.longest:
            raise InputError("nobody would reach the `review`; put it before `longest`")
        if self.repeat and {self.age, self.time, self.year} != {None}:
            raise InputError("`repeat` offers it at every step; limit that with `eligible`")
        if math.isfinite(self.ages[1]) and (self.review or self.longest or self.discontinuation):
            raise InputError(
                "nobody would stop past its `ages`; to limit who starts, write "
                f'eligible = "age < {self.ages[1]:g}" in their place'
            )
        for name, years in (("review", self.review), ("longest", self.longest)):
            if years and (late := self._lateness(scenario, years)) > 1e-9:
                scenario.note(
                    f"{key_of(scenario, self)}.{name} falls within a step, and so acts as if it "
                    f"were up to {years + late:.6g} years; take steps that meet it"
                )

    def _lateness(self, scenario: Scenario, years: float) -> float:
        """People stop as a step begins. This is the longest that anyone waits for one."""
        timing, age = scenario.timing, scenario.timing.start_age[0]
        times = timing.times(age)
        if timing.within_step == "average":
            times = np.union1d(times, [t for t in self.moments(timing, age) if t < times[-1]])
        declared = scenario.engine.component.declaration()
        first = self._first(timing, age) + 1e-9
        anytime = self.repeat or (declared and declared.own_ages and (self.age or self.ages[0]))
        offers = times if anytime else times[times <= max(first, 0)][-1:]
        due = (offers + years)[offers + years < times[-1]]
        return float((times[np.searchsorted(times, due - 1e-9)] - due).max(initial=0))

    def modify(self, context: Context, dynamics: Dynamics) -> Dynamics:
        now = np.array(True) if self.repeat else self.now(context, self.ages)
        shares: dict[Move, Array] = {}
        for move, own in context.moves(self.untreated, self.on):
            shares[move] = np.zeros(())  # its random numbers go by its moves, so those never vary
            if not context.held or may_hold(now):
                shares[move] = own.only(now * self._share(own, self.eligible, self.repeat), 0)
        hazards = dict(dynamics.hazards)
        known = {*hazards, *(move for each in dynamics.probabilities for move in each.moves)}
        if (self.review or self.longest) and any(
            context.moves(origin, self.on, known) for origin in (self.untreated, self.off)
        ):
            context.note(
                f"people also enter {self.on} during steps, and a treatment's `review` and "
                "`longest` act only as a step begins, so up to a step late; take short steps"
            )
        for move, own in context.moves(self.on, self.off):
            if self.review or self.longest:
                shares[move] = own.only(self._stopping(own), 0)
            if self.discontinuation is not None:
                hazards[move] = hazards.get(move, 0) + own.only(own.value(self.discontinuation), 0)
        return replace(dynamics, shifts=(*dynamics.shifts, shares), hazards=hazards)

    def _stopping(self, context: Context) -> Array:
        years = context.value(Expr(context.states.clock(self.on))) + 1e-9
        share = np.zeros(())
        if self.review and self.stop is not None:
            earlier = (
                context.step_length if context.earlier_length is None else context.earlier_length
            )
            due = (years >= self.review) & (years - earlier < self.review)
            share = (
                due * self._share(context, self.stop)
                if not context.held or may_hold(due)
                else share
            )
        return np.maximum(share, years >= self.longest) if self.longest else share

    def _share(self, context: Context, given: Expr, each_step: bool = False) -> Array:
        share = context.value(given)
        fault = f"'{given.text}' gives {{}}"
        context.refuse(
            (share < 0) | (share > 1), fault, share, "give a condition, or a share from 0 to 1"
        )
        if each_step and not isinstance(context, FormulaContext) and (share % 1).any():
            context.note(
                f"the share '{given.text}' starts treatment in every step, so nearly all do in the "
                "end, and sooner with shorter steps; for the same people throughout, use a trait "
                'with dist = "bernoulli"'
            )
        return share
