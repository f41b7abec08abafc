"""An analysis's options may name parameters, which a strategy or a sweep may then change."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from sojourn.components import Analysis, Expr, Scenario, Study

A = TypeVar("A", bound=Analysis)


def as_set_by(analysis: A, study: Study) -> dict[str, A]:
    """The analysis with its options at each strategy's parameter values."""
    return {
        strategy: next(
            section.component
            for section in study.scenario(strategy).analyses
            if isinstance(section.component, type(analysis))
            and (section.component.name, section.component.labels)
            == (analysis.name, analysis.labels)
        )
        for strategy in study.strategies
    }


def differing(first: Analysis, second: Analysis) -> list[str]:
    return [name for name, value in first if getattr(second, name) != value]


def reached(scenario: Scenario, names: Iterable[str]) -> set[str]:
    """These names, and those that their formulas read."""
    found = set(names)
    for name in list(found):
        if isinstance(formula := scenario.inputs.parameters.get(name), Expr):
            found |= reached(scenario, formula.names)
    return found
