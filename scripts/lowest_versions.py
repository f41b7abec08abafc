"""Prints the lowest versions that pyproject.toml allows, as pins: `python` first, then for pip."""

import re
import tomllib
from pathlib import Path

EXTRAS = ("postgres", "cluster")
"""The extras that users install. The others hold tools."""


def pins(project):
    extras = project["optional-dependencies"]
    wanted = [f"python{project['requires-python']}", *project["dependencies"]]
    for each in [*wanted, *(each for name in EXTRAS for each in extras[name])]:
        found = re.fullmatch(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\d.]+)\s*(?:,[^;]*)?(;.*)?", each)
        if found is None:
            raise SystemExit(f"pyproject.toml: give '{each}' a lowest version, as in NAME>=1.2")
        yield f"{found[1]}=={found[2]}{found[3] or ''}"


if __name__ == "__main__":
    text = (Path(__file__).resolve().parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    print(*pins(tomllib.loads(text)["project"]), sep="\n")
