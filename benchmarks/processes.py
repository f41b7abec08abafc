"""Whole processes: starting up, and sharing a long run between two workers."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sojourn
from benchmarks.cohort import AS_HAZARDS, MODEL
from benchmarks.timing import Row, fastest

DRAWS = 600_000


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def process(*command: str | Path) -> Callable[[], object]:
            # Bytecode is cached, as it is for anything that pip has installed.
            env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
            options: dict[str, Any] = {"cwd": folder, "env": env, "capture_output": True}
            return lambda: subprocess.run(command, check=True, **options)

        program = Path(sys.executable).with_name("sojourn")
        imports, denver, usage = fastest(
            process(sys.executable, "-c", "import pandas, sqlalchemy"),
            process(program, "run", "denver", "--draws", "5000"),
            process(program, "--help"),
        )
        digests = set()

        def long_run(workers: int) -> Callable[[], object]:
            options = {"draws": DRAWS, "overrides": AS_HAZARDS, "db": Path(folder) / "sojourn.db"}
            return lambda: digests.add(sojourn.run(MODEL, workers=workers, **options).digest)

        def two_halves() -> None:
            """The most that this machine's two cores can give: no work is shared or sent."""
            settings = {"draws": DRAWS // 2, "overrides": AS_HAZARDS}
            halves = [
                multiprocessing.get_context("fork").Process(
                    target=sojourn.run, args=[MODEL], kwargs={**settings, "db": f"{folder}/{n}.db"}
                )
                for n in range(2)
            ]
            for half in halves:
                half.start()
            for half in halves:
                half.join()

        one, two, apart = fastest(long_run(1), long_run(2), two_halves, repeats=3)
    assert len(digests) == 1
    return [
        ("denver, 5,000 draws, against importing pandas and SQLAlchemy", denver, imports),
        ("sojourn --help, against that import", usage, imports),
        ("Two workers, against one", two, one),
        ("Two workers, against two unconnected runs of half the draws", two, apart),
    ]
