"""The hooks through which Sojourn finds this package."""

from pathlib import Path

from sojourn.components import Component, hookimpl
from sojourn_glp1.components import Course, Drug, ExcessMortality, TreatmentStates

SOJOURN_API = 1
SEEDS = Path(__file__).with_name("seeds")


@hookimpl
def sojourn_state_spaces() -> list[type[Component]]:
    return [TreatmentStates]


@hookimpl
def sojourn_transition_rates() -> list[type[Component]]:
    return [Course]


@hookimpl
def sojourn_mortality() -> list[type[Component]]:
    return [ExcessMortality]


@hookimpl
def sojourn_costs() -> list[type[Component]]:
    return [Drug]


@hookimpl
def sojourn_seeds() -> list[Path]:
    return [SEEDS]
