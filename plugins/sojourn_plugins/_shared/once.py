"""When something happens once."""

import numpy as np

from sojourn.components import Context, InputError, Mask, Number, Options, Scenario


class Once(Options):
    age: Number | None = None
    """The age at which it happens, at the start of the step that holds it."""
    time: Number | None = None
    """Or the years since the start. With neither, it happens on entering the section's `ages`."""

    def now(self, context: Context, ages: tuple[float, float]) -> Mask:
        if self.age is not None:
            return context.during(age=self.age)
        if self.time is not None:
            return context.during(time=self.time)
        entering = context.age - context.step_length < ages[0] - 1e-9
        return np.asarray((context.time == 0) | entering)

    def check_moment(self, scenario: Scenario, ages: tuple[float, float]) -> None:
        if self.age is not None and self.time is not None:
            raise InputError("give `age` or `time`, not both")
        if self.age is None and self.time is None:
            return
        timing = scenario.timing
        for start in timing.start_age:
            time = (self.time or 0.0) if self.age is None else self.age - start
            if not 0 <= time < timing.horizon(start) or not ages[0] <= start + time < ages[1]:
                scenario.note(
                    f"what is set for age {start + time:g} never happens to those who start at "
                    f"{start:g}: it lies outside the run or the section's ages"
                )
