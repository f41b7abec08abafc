"""Pins the installed release in tests/releases/VERSION: python scripts/pin_release.py

Run it once, at the release's commit. The folder may hold a `program.py`, a user's program whose
`runs(folder)` are pinned too.
"""

import json
import lzma
import runpy
import sqlite3
import sys
import tempfile
from contextlib import chdir, closing
from pathlib import Path
from typing import Any

from click.testing import CliRunner

import sojourn
from sojourn.cli import main as command_line

RELEASES = Path(__file__).resolve().parents[1] / "tests" / "releases"
pinning = runpy.run_path(str(RELEASES / "pinning.py"))

PEOPLE = {"engine.use": "microsim", "engine.people": 500}
RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "denver": ("denver", {"draws": 20}),
    "obesity-sickness": ("obesity-sickness", {}),
    "lifetime-cost": ("lifetime-cost", {"draws": 4}),
    "australia-sep": ("australia-sep", {}),
    "screening": ("screening", {}),
    "life-course": ("life-course", {"draws": 4}),
    **{
        path.stem: (f"examples/{path.name}", {"draws": 200})
        for path in sorted(RELEASES.parents[1].glob("examples/*.toml"))
    },
    "individuals": ("examples/sick-sicker-state-time.toml", {"draws": 3, "overrides": PEOPLE}),
    "weighted individuals": (
        "examples/sick-sicker-state-time.toml",
        {"overrides": PEOPLE | {"engine.deaths": "weights"}},
    ),
}
FILES = {
    "deaths.csv": "age,qx\n" + "".join(f"{age},{(age - 20) / 4000}\n" for age in range(25, 100)),
    "smokers.toml": """
        time = { start_age = 50, years = 10 }
        strata = { sex = ["female", "male"] }
        states = { live = ["normal", "overweight", "obese"], start = "each" }
        mortality.all = { use = "life-table", table = "deaths" }
        outcomes = { cost = { discount = 0.03 } }
        costs.care = { use = "per-state", values = { overweight = 100, obese = 400 } }
    """,
}
CLASSES = "--classes normal=0,overweight=25,obese=30"
HISTORY = [
    "data import deaths.csv --name deaths",
    "data import nhefs.csv --name visits --wide bmi --wave year",
    f"fit panel-markov visits --columns 'age=age_1971 + year - 1971' {CLASSES} "
    "--covariates sex,age --save smokers",
    f"fit mortality-ratios nhefs-smokers --columns 'age=age_1971 + 11' --bmi bmi_1982 {CLASSES} "
    "--died died_by_1992 --followup followup_months --covariates 'state + sex' --save ratios",
    "models add smokers.toml --name smokers-model",
    "run smokers.toml --params smokers --draws 30 --seed 5 --label fitted",
    "run smokers.toml --params ratios --draws 10",
]


def history(kept: Path) -> dict[str, Any]:
    """Keeps a database with imported data, fitted sets and draws. Gives what its views show."""

    def do(line: str) -> str:
        done = CliRunner().invoke(command_line, line)
        if done.exit_code:
            sys.exit(f"sojourn {line}: {done.output}")
        return done.stdout

    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    Path("nhefs.csv").write_text(do("data show nhefs-smokers --format csv"), encoding="utf-8")
    for line in HISTORY:
        do(line)
    store = sojourn.open_store()
    views = {name: store.sql(f"SELECT * FROM {name}") for name in pinning["view_columns"](store)}
    with closing(sqlite3.connect("sojourn.db")) as connection:
        connection.execute("VACUUM INTO 'kept.db'")
    kept.write_bytes(lzma.compress(Path("kept.db").read_bytes()))
    return {name: pinning["contents"](frame) for name, frame in views.items()}


def write(path: Path, parts: dict[str, dict[str, Any]]) -> None:
    """JSON with a line for each key of each part."""
    blocks = (
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for name, part in parts.items()
    )
    path.write_text("{" + ",\n".join(blocks) + "}\n", encoding="utf-8")


def main() -> None:
    release = RELEASES / sojourn.__version__
    if (release / "surface.json").exists():
        sys.exit(f"{release.name} is pinned, and a release's pins must never change")
    release.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write(release / "history.json", {"views": history(release / "history.db.xz")})
        runs = {name: pinning["run_pinned"](*given) for name, given in RUNS.items()}
        results = {name: pinning["results"](run) for name, run in runs.items()}
        write(release / "results.json", {"runs": RUNS} | results)
        if (release / "program.py").exists():
            runs = runpy.run_path(str(release / "program.py"))["runs"](Path(folder))
            write(release / "program.json", {n: pinning["results"](r) for n, r in runs.items()})
        write(release / "surface.json", pinning["surface"]())


if __name__ == "__main__":
    main()
