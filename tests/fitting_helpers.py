"""Small tools for the estimators' tests."""

import io
import re
import shlex
import textwrap

import pandas as pd

import sojourn


def table(text):
    """Rows as a DataFrame, numbered as in a file."""
    frame = pd.read_csv(io.StringIO(textwrap.dedent(text).strip()), sep=r"\s+")
    return frame.set_axis(range(2, len(frame) + 2))


def terms(fit, column="estimate"):
    return fit.terms.set_index("term")[column]


def suggested(error, lead):
    """The options that a message gives on the line that begins with `lead`."""
    (line,) = (line for line in error.splitlines() if line.startswith(lead))
    return shlex.split(re.search(r"--set .*", line)[0])


def simulated(path, db, people, seed, groups=({},)):
    """Life histories from the microsimulation: `id`, `age` and `state` at every step.

    Each group is a set of parameter values, which become columns. It has a seed of its own.
    """
    frames = []
    for number, group in enumerate(groups):
        engine = {"engine.use": "microsim", "engine.people": people, "engine.histories": people}
        run = sojourn.run(path, overrides=engine | group, seed=seed * len(groups) + number, db=db)
        lives = run.table("history")
        ids = lives["person"].astype(int) + number * people
        frames.append(lives[["age", "state"]].assign(id=ids, **group))
    return pd.concat(frames, ignore_index=True).astype({"age": float})
