"""What the estimators share: records, formulas, the optimiser and standard errors."""

from sojourn_plugins.fitting.estimates import Estimates, Sampling, single_terms
from sojourn_plugins.fitting.formula import Design, Formula
from sojourn_plugins.fitting.maximum import Maximum, conditioner, cross_product, maximise
from sojourn_plugins.fitting.records import FromRecords, Records, observed_against_expected

__all__ = [
    "Design",
    "Estimates",
    "Formula",
    "FromRecords",
    "Maximum",
    "Records",
    "Sampling",
    "conditioner",
    "cross_product",
    "maximise",
    "observed_against_expected",
    "single_terms",
]
