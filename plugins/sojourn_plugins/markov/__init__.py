"""The arithmetic of one step between discrete states, which every engine and analysis shares."""

from sojourn_plugins.markov.chain import Block, Chain, StepOptions, Stepped
from sojourn_plugins.markov.counting import Correction, Counting

__all__ = ["Block", "Chain", "Correction", "Counting", "StepOptions", "Stepped"]
