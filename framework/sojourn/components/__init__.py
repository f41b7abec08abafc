"""All that a plugin needs: `from sojourn.components import ...`."""

from sojourn.components.arrays import (
    DEAD,
    Array,
    Category,
    Indices,
    Mask,
    Move,
    ParameterTable,
    label,
)
from sojourn.components.context import Context, Population
from sojourn.components.contracts import (
    Analysis,
    Component,
    Cost,
    Engine,
    Mortality,
    MortalityModifier,
    PiecewiseEngine,
    StateSpace,
    TraitSpace,
    TransitionModifier,
    Transitions,
)
from sojourn.components.estimators import Estimator, Fit, FitContext, ModelToFit
from sojourn.components.expression import Expr
from sojourn.components.flows import Amounts, Change, Conversion, Dynamics, Hazards, Probabilities
from sojourn.components.options import Bound, Count, Duration, Number, Options
from sojourn.components.plotting import PALETTE, add_legend, axis_label, new_figure, series_style
from sojourn.components.readers import Imported, Reader
from sojourn.components.results import Headline, Result, Table
from sojourn.components.scenario import Scenario
from sojourn.components.selection import Select, select_rows
from sojourn.components.stage import Section, Stage
from sojourn.components.states import States
from sojourn.components.strata import POOLED
from sojourn.components.streams import stream
from sojourn.components.study import Study
from sojourn.errors import InputError, RunError, unknown
from sojourn.hooks import hookimpl

__all__ = [
    "DEAD",
    "PALETTE",
    "POOLED",
    "Amounts",
    "Analysis",
    "Array",
    "Bound",
    "Category",
    "Change",
    "Component",
    "Context",
    "Conversion",
    "Cost",
    "Count",
    "Duration",
    "Dynamics",
    "Engine",
    "Estimator",
    "Expr",
    "Fit",
    "FitContext",
    "Hazards",
    "Headline",
    "Imported",
    "Indices",
    "InputError",
    "Mask",
    "ModelToFit",
    "Mortality",
    "MortalityModifier",
    "Move",
    "Number",
    "Options",
    "ParameterTable",
    "PiecewiseEngine",
    "Population",
    "Probabilities",
    "Reader",
    "Result",
    "RunError",
    "Scenario",
    "Section",
    "Select",
    "Stage",
    "StateSpace",
    "States",
    "Study",
    "Table",
    "TraitSpace",
    "TransitionModifier",
    "Transitions",
    "add_legend",
    "axis_label",
    "hookimpl",
    "label",
    "new_figure",
    "select_rows",
    "series_style",
    "stream",
    "unknown",
]
