"""Draws the README's plot: `python scripts/readme_plot.py [FILE]`."""

import shutil
import sys
import tempfile
from pathlib import Path

import sojourn

PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "denver-years.svg"


def main(path: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sojourn.write_report(
            sojourn.run("denver", draws=5000, db=folder / "a.db"), folder / "a.svg"
        )
        shutil.copyfile(folder / "a-years-in-each-state-by-stratum.svg", path)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else PLOT)
