"""All that a plugin needs: `from sojourn.components import ...`."""

from sojourn.components.contracts.calibrators import Calibrated, CalibrationProblem, Calibrator
from sojourn.components.contracts.estimators import Estimator, Fit, FitContext, ModelToFit
from sojourn.components.contracts.kinds import (
    Analysis,
    Component,
    Cost,
    Curve,
    Engine,
    Mortality,
    MortalityModifier,
    PiecewiseEngine,
    StateSpace,
    Trait,
    TraitSpace,
    TransitionModifier,
    Transitions,
)
from sojourn.components.contracts.readers import Imported, Reader
from sojourn.components.running.circumstances import Population
from sojourn.components.running.context import Context
from sojourn.components.running.footprint import Footprint
from sojourn.components.running.named_curve import NamedCurve
from sojourn.components.running.scenario import Scenario, Starts
from sojourn.components.running.section import Section
from sojourn.components.running.stage import Stage
from sojourn.components.running.study import Study
from sojourn.components.values.arrays import (
    ANYONE,
    DEAD,
    Array,
    Category,
    Indices,
    Mask,
    Move,
    ParameterTable,
    as_array,
    event_in,
    event_key,
    is_death,
    label,
    may_hold,
)
from sojourn.components.values.declaration import Ability, Correction, Declaration
from sojourn.components.values.exhibits import Estimate, Exhibit
from sojourn.components.values.expression import Expr
from sojourn.components.values.flows import (
    Aftermath,
    Amounts,
    Change,
    Conversion,
    Dynamics,
    Event,
    Hazards,
    Probabilities,
)
from sojourn.components.values.held import Held, is_live
from sojourn.components.values.options import Bound, Count, Duration, Label, Listed, Number, Options
from sojourn.components.values.products import Combinations
from sojourn.components.values.results import Headline, Result, Table, column_for
from sojourn.components.values.selection import Select, select_rows
from sojourn.components.values.states import States
from sojourn.components.values.strata import POOLED, Strata
from sojourn.components.values.streams import stream
from sojourn.components.values.syntax import clock_key
from sojourn.components.values.timing import LIFE_YEARS, Outcome, Timing
from sojourn.components.values.toml_text import typed_setting
from sojourn.errors import InputError, RunError, unknown
from sojourn.hooks import hookimpl
from sojourn.limits import within_limit
from sojourn.observer import say_now
from sojourn.plotting import PALETTE, add_legend, axis_label, new_figure, series_style

__all__ = [
    "ANYONE",
    "DEAD",
    "LIFE_YEARS",
    "PALETTE",
    "POOLED",
    "Ability",
    "Aftermath",
    "Amounts",
    "Analysis",
    "Array",
    "Bound",
    "Calibrated",
    "CalibrationProblem",
    "Calibrator",
    "Category",
    "Change",
    "Combinations",
    "Component",
    "Context",
    "Conversion",
    "Correction",
    "Cost",
    "Count",
    "Curve",
    "Declaration",
    "Duration",
    "Dynamics",
    "Engine",
    "Estimate",
    "Estimator",
    "Event",
    "Exhibit",
    "Expr",
    "Fit",
    "FitContext",
    "Footprint",
    "Hazards",
    "Headline",
    "Held",
    "Imported",
    "Indices",
    "InputError",
    "Label",
    "Listed",
    "Mask",
    "ModelToFit",
    "Mortality",
    "MortalityModifier",
    "Move",
    "NamedCurve",
    "Number",
    "Options",
    "Outcome",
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
    "Starts",
    "StateSpace",
    "States",
    "Strata",
    "Study",
    "Table",
    "Timing",
    "Trait",
    "TraitSpace",
    "TransitionModifier",
    "Transitions",
    "add_legend",
    "as_array",
    "axis_label",
    "clock_key",
    "column_for",
    "event_in",
    "event_key",
    "hookimpl",
    "is_death",
    "is_live",
    "label",
    "may_hold",
    "new_figure",
    "say_now",
    "select_rows",
    "series_style",
    "stream",
    "typed_setting",
    "unknown",
    "within_limit",
]
