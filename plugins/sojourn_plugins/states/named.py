from collections.abc import Mapping
from typing import Any, Literal

from pydantic import field_validator

from sojourn.components import Array, Context, Expr, InputError, Label, States, StateSpace, unknown


class Discrete(StateSpace):
    """A state space whose start is given as shares."""

    start: Literal["each"] | dict[Label, Expr]
    """The share in each live state, one state's name, or "each" to start once from every state."""

    @field_validator("start", mode="before")
    @classmethod
    def _one_state(cls, value: Any) -> Any:
        return {value: 1} if isinstance(value, str) and value != "each" else value

    def shares(self, context: Context) -> Mapping[str, Array] | None:
        if self.start == "each":
            return None
        return {state: context.value(share) for state, share in self.start.items()}


class Named(Discrete):
    """Live states by name. `dead` always exists."""

    name = "named"
    example = """
        states.start = { healthy = "1 - risk", sick = "risk" }
    """

    live: tuple[Label, ...]
    """The live states."""
    groups: dict[Label, tuple[Label, ...]] = {}
    """Further names, each for several states."""

    def states(self) -> States:
        for group, members in self.groups.items():
            if group in (*self.live, "dead") or not members:
                raise InputError(f"the group {group} needs members, and a name that no state has")
            for member in set(members) - set(self.live):
                raise InputError(f"groups.{group}: {unknown('live state', member, self.live)}")
        return States(self.live, self.groups)
