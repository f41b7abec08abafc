"""The arithmetic of steps, and the one valuation that engines and analyses share."""

from sojourn.stepping.chain import Block, Chain, StepOptions, Stepped
from sojourn.stepping.conversion import to_operators
from sojourn.stepping.measures import Measure, Measures
from sojourn.stepping.operators import Competing, Edge, Operator, Transfer, at, edges
from sojourn.stepping.tally import Tally
from sojourn.stepping.valuation import (
    TIME_ACCOUNTS,
    YEARS,
    Account,
    Charge,
    Moment,
    Valuation,
    start_shares,
)

__all__ = [
    "TIME_ACCOUNTS",
    "YEARS",
    "Account",
    "Block",
    "Chain",
    "Charge",
    "Competing",
    "Edge",
    "Measure",
    "Measures",
    "Moment",
    "Operator",
    "StepOptions",
    "Stepped",
    "Tally",
    "Transfer",
    "Valuation",
    "at",
    "edges",
    "start_shares",
    "to_operators",
]
