"""What a component is given: it evaluates expressions, for each state and move or each person."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.components.running.variables import Variables
from sojourn.components.values.arrays import (
    ANYONE,
    Array,
    Category,
    Mask,
    Move,
    as_array,
    is_traced,
)
from sojourn.components.values.expression import Expr
from sojourn.components.values.held import is_live
from sojourn.components.values.operations import choose
from sojourn.errors import InputError


@dataclass(frozen=True)
class Context(Variables):
    """Arrays here broadcast together, with the draw as the last axis. All times are in years."""

    @property
    def covered(self) -> tuple[str, ...]:
        """The states for which a component gives values, to pass to `in_state`."""
        return (ANYONE,) if self.held else self.states.covered

    def by_state(
        self, given: Expr | Mapping[str, Expr], combine: np.ufunc = np.add
    ) -> dict[str, Array]:
        """Values for the `covered` states, from a table by name or from one expression for all.
        Each may read `state`. `combine` joins those that meet in a state."""
        if isinstance(given, Expr):
            if self.held and self.among is None and not self.states.renamed:
                return {ANYONE: self.value(given)}
            given = dict.fromkeys(map(self.states.own_name, self.covered), given)
        values: dict[str, Array] = {}
        for name, expr in given.items():
            for own, context in self.places(name):
                value = context.only(context.value(expr), combine.identity)
                own = ANYONE if self.held else own
                values[own] = combine(values[own], value) if own in values else value
        return values

    def spread(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Values by name as values for the `covered` states. Those that meet in one add."""
        if not self.held:
            return self.states.spread(values)
        each = [self.places(name)[0][1].only(value, 0) for name, value in values.items()]
        return {ANYONE: sum(each[1:], each[0])} if each else {}

    def by_move(
        self,
        given: Mapping[str, Mapping[str, Expr]],
        combine: Callable[[Array, Array], Any] | None = None,
    ) -> dict[Move, Array]:
        """The values of a table `FROM.TO`, in which `state` is the state that is left.

        `combine` joins values that meet in one move. Without it, they are refused.
        """
        values: dict[Move, Array] = {}
        for origin, row in given.items():
            apart = self.held or self.differs_by_state(*row.values())
            places = self.places(origin) if apart else [(origin, self)]
            for (own, context), to in itertools.product(places, row):
                if apart and not self.held and to != origin and not self.states.moves(own, to):
                    continue  # this member of the origin is there already
                move, value = (own, own if to == origin else to), context.value(row[to])
                if move in values and combine is None:
                    raise InputError(f"the move from {own} to {to} is given twice; keep one")
                values[move] = combine(values[move], value) if combine and move in values else value
        return values

    def each_covered(self) -> Context:
        """For what goes by person and not by state, such as a change of a trait: the context of
        the individuals whom the component covers."""
        own = self.changed(held=self.set_aside) if self.set_aside else self
        return own.in_state(ANYONE) if own.held else own

    def places(self, name: str) -> list[tuple[str, Context]]:
        """Names that together stand for this one, each with a context that can read `state`."""
        states = self.states
        if not self.held:
            return [(states.own_name(each), self.in_state(each)) for each in states.members(name)]
        if name == ANYONE:
            return [(name, self.in_state(ANYONE))]
        return [(name, self._only_for(self.held.holds_any(states.model_names(name))))]

    def moves(
        self, origin: str, destination: str, known: Collection[Move] | None = None
    ) -> list[tuple[Move, Context]]:
        """The keys of `Dynamics` that two names stand for, each with the context of those who can
        make that move. With `known`, just those among them."""
        held, states = self.held, self.states
        if held is None:
            moves = states.moves(origin, destination)
            return [(m, self.in_state(m[0])) for m in moves if known is None or m in known]
        there, found = self.places(origin)[0][1], []
        for to in states.model_names(destination) if is_live(destination) else [destination]:
            own = there._only_for(held.would_move(to)) if is_live(to) else there
            found += [((ANYONE, to), own)] if known is None or (ANYONE, to) in known else []
            parts = held.states.meaning(to).keys()
            for _, other in known or ():  # a move may go by several names
                if other != to and parts and parts <= held.states.meaning(other).keys():
                    same = own._only_for(held.went(held.after(other), to))
                    found += [((ANYONE, other), same)] * held.states.overlap(to, other)
        return found

    def only(self, value: Array, otherwise: Array | float) -> Array:
        """The value for the individuals whom this context is for, and `otherwise` for the rest."""
        if self.among is None:
            return value
        return choose(self.among, value, as_array(otherwise, float))

    def _only_for(self, mask: Mask) -> Context:
        """It shares what has been worked out."""
        narrow = object.__new__(Context)
        among = mask if self.among is None else mask & self.among
        vars(narrow).update(vars(self), among=among, _known=self._known, shape=self.shape)
        return narrow

    def in_state(self, state: str) -> Context:
        """The context in which `state == "obese"` holds if the live state has that name.

        It is for those in the state. Others are given clocks that fit it, and so cause no fault.
        """
        if self.held:
            if state == ANYONE and not self.states.renamed:
                return self
            names = [n for each in self.states.renamed.values() for n in each]
            names = names if state == ANYONE else [state]
            return self._only_for(self.held.holds_any(names)) if names else self
        if state not in self._in_states:
            self._in_states[state] = self._listed_in(state)
        return self._in_states[state]

    @cached_property
    def _in_states(self) -> dict[str, Context]:
        return {}

    def _listed_in(self, state: str) -> Context:
        clocks = dict.fromkeys(self.clocks, np.zeros(()))
        for name, years in self.clocks.items():
            if not is_live(name):
                clocks[name] = years
            elif self.states.meaning(name) and state in self.states.holding(name):
                outside = np.isnan(years)
                usual = self.step_length if is_traced(years) or outside.all() else np.nanmax(years)
                clocks[name] = np.where(outside, usual, years)
        values = {**self.values, "state": Category.of(*self.states.names_of(state))}
        return self.changed(values=values, clocks=clocks)
