"""Linear predictors whose coefficients are a table parameter with a key `term`."""

from collections.abc import Iterable, Mapping

import numpy as np

from sojourn.components import (
    Array,
    Component,
    Context,
    Expr,
    InputError,
    ParameterTable,
    Scenario,
    as_array,
    unknown,
)
from sojourn.formulas import FormulaContext
from sojourn_plugins._shared.idle import key_of, note_idle


class Terms:
    """Evaluates terms once for a context.

    A term is a name from `definitions`, an expression, or several of them joined by `:` for
    their product. `constant` is 1.
    """

    def __init__(self, context: Context, definitions: Mapping[str, Expr]) -> None:
        self._context = context
        self._definitions = {"constant": Expr(1), **definitions}
        self._known: dict[str, Array] = {}

    def __getitem__(self, term: str) -> Array:
        if term not in self._known:
            if term in self._definitions or ":" not in term:
                expr = self._definitions.get(term) or Expr(term)
                if (
                    any(n == "state_time" or n.startswith("time_in(") for n in expr.names)
                    and term not in self._definitions
                ):
                    raise InputError(f"the term {term} reads a clock; define it under `terms`")
                self._known[term] = self._context.value(expr)
            else:
                first, _, rest = term.partition(":")
                self._known[term] = self[first.strip()] * self[rest.strip()]
        return self._known[term]

    def predictor(self, coefficients: Iterable[tuple[str, Array]]) -> Array:
        """Σ coefficient × term. Terms of one shape are summed before they are broadcast."""
        if isinstance(self._context, FormulaContext):
            return sum((each * self[term] for term, each in coefficients), np.zeros(()))
        if self._context.remaining is not None:  # in one order, whether or not people are traced
            parts = [each * self[term] for term, each in coefficients]
            parts.sort(key=lambda part: part.ndim > 2 and part.shape[-3] > 1)
            return sum(parts, np.zeros(()))
        by_shape: dict[tuple[int, ...], list[tuple[Array, Array]]] = {}
        for term, coefficient in coefficients:
            by_shape.setdefault(self[term].shape, []).append((self[term], coefficient))
        total = np.zeros(())
        for shape in sorted(by_shape, key=np.prod):
            terms, factors = zip(*by_shape[shape], strict=True)
            stacked = np.array(np.broadcast_arrays(*factors))
            total = total + np.einsum("k...,k...->...", np.array(terms), stacked)
        return total


def note_idle_terms(
    scenario: Scenario, component: Component, coefficients: str | None, defined: Iterable[str]
) -> None:
    """If a definition is misspelt, the term that it was meant for is read as it stands."""
    table = scenario.inputs.parameters.get(coefficients or "")
    if coefficients is None:
        note_idle(scenario, component, "without `coefficients`", "terms")
    elif isinstance(table, ParameterTable) and "term" in table.keys:
        terms = [cell["term"] for cell, _ in table.cells()]
        used = dict.fromkeys(part.strip() for term in terms for part in (term, *term.split(":")))
        tails = {term.split(":", n)[-1].strip() for term in terms for n in range(term.count(":"))}
        for name in defined:
            if name not in used and name not in tails:
                place = f"{key_of(scenario, component)}.terms.{name}"
                scenario.note(f"{place} has no effect: {unknown('term', name, used)}")


def logistic(log_odds: Array) -> Array:
    return as_array(np.exp(-np.logaddexp(0, -log_odds)))
