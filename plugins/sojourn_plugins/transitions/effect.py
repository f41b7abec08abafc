from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import numpy as np

from sojourn.components import (
    DEAD,
    Array,
    Context,
    Dynamics,
    Expr,
    InputError,
    Move,
    Scenario,
    TransitionModifier,
    as_array,
    event_key,
    may_hold,
)
from sojourn.formulas import FormulaContext
from sojourn_plugins._shared.idle import key_of


class Effect(TransitionModifier):
    """A treatment's effect on chosen moves, whatever their source, and on deaths but an event's.

    A hazard ratio turns a probability p into 1 − (1 − p)^ratio. A relative risk or odds ratio
    acts on the probability for the source's period, which for a hazard is a year. In each step
    the share `uptake` of those at risk has the effect. For the same people throughout, let
    `uptake` name a trait with `dist = "bernoulli"`, or name the treated states of a `product`.
    """

    name = "effect"
    example = """
        transitions.drug = { use = "effect", ratios.healthy.sick = "1 / ratio", duration = 3 }
    """
    variables = ("state",)

    ratios: dict[str, dict[str, Expr]]
    """`ratios.FROM.TO`, where `TO` may be an event."""
    measure: Literal["hazard-ratio", "relative-risk", "odds-ratio"] = "hazard-ratio"
    """What kind of ratio they are."""
    uptake: Expr = Expr(1)
    """The share of those at risk who are treated."""
    begins: Expr = Expr(0)
    """Years from the start of the run to the effect's."""
    duration: Expr | None = None
    """Years at full strength. By default, for ever."""
    waning: Expr = Expr(0)
    """Further years over which the ratio returns to 1, in a straight line."""

    def acts_on_anyone(self) -> bool:
        return True

    def check(self, scenario: Scenario) -> None:
        timing = scenario.timing
        own = scenario.inputs.reach(self.begins.names)
        if own <= scenario.inputs.parameters.keys():  # it is the same for everyone, throughout
            begins = scenario.context(timing.start_age[0]).value(self.begins)
            if begins.min() >= timing.horizon(min(timing.start_age)):
                scenario.note(
                    f"{key_of(scenario, self)} has no effect: `begins` is in years from the start, "
                    f"and the run is over by {begins.min():g}"
                )

    def modify(self, context: Context, dynamics: Dynamics) -> Dynamics:
        by_state = context.differs_by_state(self.uptake, self.begins, self.duration, self.waning)
        reach = cache(lambda state: self._reach(context.in_state(state) if state else context))
        known = {*dynamics.hazards, *(m for layer in dynamics.probabilities for m in layer.moves)}
        ratios: dict[Move, Array] = {}
        for origin, row in self.ratios.items():
            for destination, given in row.items():
                apart = context.held or context.differs_by_state(given)
                shared = None if apart else context.value(given)
                for move, own in _moves(context, origin, destination, known):
                    ratio = own.value(given) if shared is None else shared
                    own.refuse(ratio < 0, "a ratio is negative ({})", ratio, "make it 0 or more")
                    faded = own.only(1 + (ratio - 1) * reach(by_state and move[0])[1], 1)
                    ratios[move] = ratios[move] * faded if move in ratios else faded

        fatal = [name for name, event in dynamics.events.items() if event.deaths]
        for name in fatal if any(DEAD in row for row in self.ratios.values()) else ():
            if all(name not in row for row in self.ratios.values()):
                context.note(
                    f"an effect on deaths leaves out those of the event {name}; to change them, "
                    "give it a ratio for that event, or change its `fatal`"
                )

        def treated(values: Mapping[Move, Array], hazards: bool) -> dict[Move, Array]:
            changed = dict(values)
            for move in ratios.keys() & values.keys():
                old = values[move]
                certain = np.isinf(old)  # certain death stays certain
                finite = np.where(certain, 0, old) if may_hold(certain) else old
                new = (self._hazard if hazards else self._chance)(context, finite, ratios[move])
                changed[move] = old + reach(by_state and move[0])[0] * (new - finite)
            return changed

        layers = [
            replace(each, moves=treated(each.moves, False)) for each in dynamics.probabilities
        ]
        return replace(
            dynamics, hazards=treated(dynamics.hazards, True), probabilities=tuple(layers)
        )

    def modify_formula(self, context: FormulaContext, dynamics: Dynamics) -> Dynamics:
        known = {*dynamics.hazards, *(m for layer in dynamics.probabilities for m in layer.moves)}
        ratios: dict[Move, Any] = {}
        for origin, row in self.ratios.items():
            for destination, given in row.items():
                for move, own in _moves(context, origin, destination, known):
                    ratio = own.value(given)
                    own.refuse(ratio < 0, "", ratio, "")
                    ratios[move] = ratios.get(move, 1) * self._faded_formula(own, ratio)

        def treated(values: Mapping[Move, Array], hazards: bool) -> dict[Move, Array]:
            changed = dict(values)
            for move in (move for move in values if move in ratios):
                old, ratio = values[move], context.named("Ratio", ratios[move])
                new = (self._hazard if hazards else self._chance)(context, old, ratio)
                uptake = self._uptake(context.in_state(move[0]))
                changed[move] = uptake * new + (1 - uptake) * old
            return changed

        layers = [replace(p, moves=treated(p.moves, False)) for p in dynamics.probabilities]
        hazards = treated(dynamics.hazards, True)
        return replace(dynamics, hazards=hazards, probabilities=tuple(layers))

    def _faded_formula(self, context: Any, ratio: Array) -> Any:
        since = context.time - context.value(self.begins)
        since = context.named(
            "Years of effect", np.round(since, 9) if "begins" in self.model_fields_set else since
        )
        if self.duration is not None:
            duration, waning = context.value(self.duration), context.value(self.waning)
            over = np.round(since - duration, 9)
            if "waning" in self.model_fields_set:
                over = context.named("Years of waning", over)
                waned = np.where(
                    over < waning, ratio + (1 - ratio) * (since - duration) / waning, 1
                )
            else:
                waned = np.ones(())
            ratio = np.where(over < 0, ratio, waned)
        return np.where(since < 0, 1, ratio) if "begins" in self.model_fields_set else ratio

    def _reach(self, context: Context) -> tuple[Array, Array]:
        """The uptake, and the strength."""
        return self._uptake(context), self._strength(context)

    def _uptake(self, context: Context) -> Array:
        uptake = context.value(self.uptake)
        outside = (uptake < 0) | (uptake > 1)
        context.refuse(outside, "uptake is {}", uptake, "give a share from 0 to 1")
        return uptake

    def _strength(self, context: Context) -> Array:
        """From 1 at full strength to 0."""
        if self.duration is None and "waning" in self.model_fields_set:
            raise InputError("`waning` follows `duration`; give that too, if only as 0")
        since = context.time - context.value(self.begins) + 1e-9
        duration = np.asarray(math.inf) if self.duration is None else context.value(self.duration)
        waning = context.value(self.waning)
        least = np.minimum(duration, waning)
        context.refuse(least < 0, "a period is {}", least, "make it 0 or more")
        turns = np.broadcast_arrays(context.value(self.begins), duration)
        for turn in (turns[0], turns[0] + turns[1]) if not context.averaged else ():
            if (context.during(time=turn) & (turn > context.time + 1e-9)).any():
                context.note(
                    "an effect begins or ends within a step, and so acts as if at the step's "
                    'end; a shorter step would meet it, as would time.within_step = "average"'
                )
        for turn in (0, duration, duration + waning) if context.watching else ():
            context.jumps(since - turn, [0])
        fading = 1 - (since - 1e-9 - duration) / np.where(waning > 0, waning, 1)
        after = np.where(waning > 0, np.clip(fading, 0, 1), 0)
        return as_array(np.where(since < 0, 0, np.where(since < duration, 1, after)))

    def _hazard(self, context: Context, hazard: Array, ratio: Array) -> Any:
        if self.measure == "hazard-ratio":
            return hazard * ratio
        if self.measure == "odds-ratio":  # log(1 + ratio × (e^h − 1)), which cannot overflow
            with np.errstate(divide="ignore"):
                return np.logaddexp(0, np.log(ratio * -np.expm1(-hazard)) + hazard)
        chance = -np.expm1(-hazard) * ratio
        fault = "the relative risk makes a yearly probability {}"
        context.refuse((chance >= 1) & (ratio != 1), fault, chance, "give it as a hazard ratio")
        return np.where(ratio == 1, hazard, -np.log1p(-np.where(ratio == 1, 0, chance)))

    def _chance(self, context: Context, chance: Array, ratio: Array) -> Any:
        if self.measure == "hazard-ratio":
            return 1 - np.maximum(1 - chance, 0) ** ratio
        if self.measure == "relative-risk":
            return chance * ratio
        scale = 1 - chance + chance * ratio
        return chance * ratio / np.where(scale > 0, scale, 1)


def _moves(
    context: Context, origin: str, destination: str, known: Collection[Move]
) -> list[tuple[Move, Context]]:
    """A name may be that of a state, of an event, or of both."""
    states = context.states
    is_event = destination in states.events
    found = context.moves(origin, event_key(destination), known) if is_event else []
    if not is_event or destination in states.names:
        moves = context.moves(origin, destination, known)
        if moves and found:
            raise InputError(f"{destination} is both a move and an event; rename the event")
        found += moves
    if not found:
        raise InputError(
            f"no section gives a move from {origin} to {destination} at age "
            f"{context.age.min():g}; name one that exists, or limit this with `ages`"
        )
    return found
