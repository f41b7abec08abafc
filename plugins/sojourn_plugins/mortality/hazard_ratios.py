from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from sojourn.components import (
    Array,
    Context,
    Expr,
    Indices,
    InputError,
    MortalityModifier,
    Scenario,
    Strata,
    label,
    may_hold,
    unknown,
)
from sojourn_plugins._shared.regression import Terms, note_idle_terms

_SHARES_MISS = 1e-6


class HazardRatios(MortalityModifier):
    """Multiplies the death hazard by a ratio for each state.

    With `prevalence`, the hazard is apportioned, so that the population's rate is kept:
    h × ratio ÷ Σ prevalence × ratio, summed over the groups in `among`.
    """

    name = "hazard-ratios"
    example = """
        mortality.excess = { use = "hazard-ratios", ratios.sick = "ratio", prevalence = "own" }
    """
    variables = ("state",)

    ratios: Expr | dict[str, Expr] = {}
    """By state, where one that is left out has 1; or one expression, which may read `state`."""
    coefficients: str | None = None
    """A table parameter by `term`, of log hazard ratios that multiply `ratios`. A further key,
    such as `sex` or `state`, picks the rows for each person."""
    terms: dict[str, Expr] = {}
    """Names for the terms of `coefficients`."""
    prevalence: Literal["own"] | Expr | dict[str, Expr] | None = None
    """Each group's share, given as `ratios` is. "own" is that of the first strategy's living."""
    among: dict[str, tuple[str, ...]] = {"state": ()}
    """What the rate is split among: `state`, columns of the strata, or both. As a table, it
    lists each column's values, so that the split stays the same when the strata are narrowed."""
    normalise: bool = False
    """Divide the shares by their sum, where it is not 1."""
    scale: Literal["hazard", "probability"] = "hazard"
    """`probability` applies the ratios to the yearly chance of dying."""

    @field_validator("among", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return dict.fromkeys(map(str, value), ()) if isinstance(value, list) else value

    def acts_on_anyone(self) -> bool:
        return self.prevalence is None

    def uses_population(self) -> bool:
        return self.prevalence == "own"

    def check(self, scenario: Scenario) -> None:
        if not self.ratios and self.coefficients is None:
            raise InputError("give `ratios` or `coefficients`")
        for name in self.among.keys() - {"state", *scenario.strata.columns}:
            raise InputError(
                f"among: {unknown('column', name, ['state', *scenario.strata.columns])}"
            )
        if self.prevalence is None and self.model_fields_set & {"among", "normalise"}:
            raise InputError("`among` and `normalise` need `prevalence`; add it")
        note_idle_terms(scenario, self, self.coefficients, self.terms)
        names = scenario.inputs.reach(self._names)
        personal = names & {*scenario.states.traits, *scenario.history}
        if personal and self.prevalence is not None:
            raise InputError(
                f"apportioned ratios must be by state or class, and cannot read {min(personal)}; "
                "give the part that reads it a section of its own, without `prevalence`"
            )
        for clock in sorted(names & scenario.clocks.keys()) if self.prevalence is not None else ():
            fault = (
                f"hazard ratios that read {clock} cannot be apportioned, as the prevalences do not "
                "say how long people have been in their states, so the population's rate is not "
                "kept; give the part that reads it a section of its own, without `prevalence`"
            )
            if clock != "state_time":  # a file written for 0.1 may have that, and must still run
                raise InputError(fault)
            scenario.note(fault)

    @property
    def _names(self) -> set[str]:
        given = [self.ratios] if isinstance(self.ratios, Expr) else list(self.ratios.values())
        return {name for each in (*given, *self.terms.values()) for name in each.names}

    def modify(self, context: Context, hazards: Mapping[str, Array]) -> Mapping[str, Array]:
        ratios = self._ratios(context)
        if self.prevalence is not None:
            means = self._mean_ratios(context, ratios)
            ratios = {state: ratios.get(state, np.ones(())) / means[state] for state in hazards}
        modified = {}
        for state, ratio in ratios.items():
            if state not in hazards and isinstance(self.ratios, Expr):
                continue
            if state not in hazards:
                raise InputError(f"{state} has no death hazard to modify; give it one")
            hazard = hazards[state]
            certain = np.isinf(hazard)  # past a table's end, which no ratio changes
            finite = np.where(certain, 0, hazard) if may_hold(certain) else hazard
            if self.scale == "probability":
                chance = -np.expm1(-finite) * ratio
                fault = f"the chance of dying in {state} becomes {{}}"
                context.refuse(chance >= 1, fault, chance, 'end earlier, or use scale = "hazard"')
                modified[state] = -np.log1p(-chance)
            else:
                modified[state] = finite * ratio
            if may_hold(certain):
                modified[state] = np.where(certain, np.inf, modified[state])
        return modified

    def _ratios(self, context: Context) -> dict[str, Array]:
        if isinstance(self.ratios, Expr) and self._is_alike_in_all_states(context):
            ratios = dict.fromkeys(context.covered, context.value(self.ratios))
        else:
            ratios = context.by_state(self.ratios, np.multiply)
        for state, ratio in ratios.items():
            fault = f"the hazard ratio of {state} is negative ({{}})"
            context.refuse(ratio < 0, fault, ratio, "make it 0 or more")
        if self.coefficients is not None:
            table = context.parameter_table(self.coefficients, "term")
            values = {cell["term"]: value for cell, value in table.cells()}
            # A key that is no variable, and tells no rows apart, only describes them.
            variables = {"state", "age", "time", "year", *context.strata.columns}
            picks = len(values) < len(table.rows) or not variables.isdisjoint(table.keys)
            for state in context.covered:
                own = context.in_state(state)
                if picks:
                    whole = Expr(self.coefficients)
                    values = {term: own.with_values(term=term).value(whole) for term in values}
                log_ratio = Terms(own, self.terms).predictor(values.items())
                ratios[state] = ratios.get(state, 1.0) * own.only(np.exp(log_ratio), 1)
        return ratios

    def _is_alike_in_all_states(self, context: Context) -> bool:
        return not (context.held or context.clocks or "state" in context.inputs.reach(self._names))

    def _mean_ratios(self, context: Context, own: dict[str, Array]) -> dict[str, Array]:
        """For each state, the mean ratio over the groups that share its rate."""
        states = context.states.covered
        if self.prevalence == "own" and context.population is None:
            return dict.fromkeys(states, np.ones(()))  # the engine's first guess
        trait = context.states.trait
        if trait in context.values and trait in self._names:
            raise InputError(
                "apportioned ratios must be by class; they cannot read the trait itself"
            )
        zero = np.zeros(())
        weighted, total = dict.fromkeys(states, zero), dict.fromkeys(states, zero)
        names = context.inputs.reach(self._names)
        for group in self._groups(context):
            other = context.with_values(**group)
            alike = self.coefficients is None and names.isdisjoint(group)
            ratios, shares = own if alike else self._ratios(other), self._shares(other, group)
            for state in states:
                share = shares.get(state, zero)
                context.refuse(share < 0, "a prevalence is {}", share, "make it 0 or more")
                weighted[state] = weighted[state] + share * ratios.get(state, 1.0)
                total[state] = total[state] + share
        if "state" in self.among:
            weighted = dict.fromkeys(states, sum(weighted.values(), zero))
            total = dict.fromkeys(states, sum(total.values(), zero))
        means = {}
        for state in states:
            if self.prevalence != "own":
                off = total[state] <= 0 if self.normalise else abs(total[state] - 1) > _SHARES_MISS
                remedy = "make them sum to 1, or set normalise = true"
                context.refuse(off, "the prevalences sum to {}", total[state], remedy)
            # Where nobody is alive, the rate is nobody's to keep.
            empty = weighted[state] == 0
            means[state] = np.where(empty, 1, weighted[state] / np.where(empty, 1, total[state]))
        return means

    def _groups(self, context: Context) -> list[dict[str, str | float]]:
        """Every combination of the values of the strata's columns in `among`."""
        groups: list[dict[str, str | float]] = [{}]
        for name, listed in self.among.items():
            if name != "state":
                own = list(dict.fromkeys(row[name] for row in context.strata.rows))
                values = [v if isinstance(own[0], str) else float(v) for v in listed] or own
                groups = [group | {name: value} for group in groups for value in values]
        return groups

    def _shares(self, context: Context, group: Mapping[str, str | float]) -> dict[str, Array]:
        assert self.prevalence is not None
        if self.prevalence != "own":
            shares = context.by_state(self.prevalence)
            if isinstance(self.prevalence, dict) and "state" in self.among:
                for name in self.prevalence:
                    if len(context.states.members(name)) > 1:
                        raise InputError(f"prevalence.{name} stands for several states; give each")
            return shares
        assert context.population is not None
        twins = context.cached((_twins, *group.items()), lambda: _twins(context.strata, group))
        twin = twins[context.stratum]
        mass = np.where(twin < 0, 0, context.population.at(context, twin))
        return dict(zip(context.states.live, mass, strict=True))


def _twins(strata: Strata, group: Mapping[str, str | float]) -> Indices:
    """For each stratum, the one with the group's values and its own in other columns, or −1."""
    keys = [tuple(label(row[dim]) for dim in strata.dims) for row in strata.rows]
    wanted = [tuple(label(group.get(dim, row[dim])) for dim in strata.dims) for row in strata.rows]
    return np.array([keys.index(key) if key in keys else -1 for key in wanted])
