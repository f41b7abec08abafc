"""The arithmetic of one step between discrete states, which every engine and analysis shares."""

from sojourn.stepping.chain import Block, Chain, StepOptions, Stepped
from sojourn.stepping.counting import Correction, Counting

__all__ = ["Block", "Chain", "Correction", "Counting", "StepOptions", "Stepped"]
