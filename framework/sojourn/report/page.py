"""A run as one HTML page, which has no script and loads nothing."""

from __future__ import annotations

import re
from dataclasses import dataclass
from importlib import resources
from typing import Any

import pandas as pd

from sojourn.components import axis_label, label
from sojourn.report import inputs
from sojourn.report.headlines import displays
from sojourn.report.plots import SIGNATURE, image, model_plots, result_plots
from sojourn.report.published import ABSENT, CHANGED, Published, published
from sojourn.report.reading import Plot, Reading

_STAGES = ("states", "transitions", "mortality", "engine", "costs", "analyses")
_ORIGINS = {
    "published": "printed in the cited paper",
    "official": "from official statistics",
    "calibrated": "chosen so that the model meets a target",
    "assumed": "an assumption, not an observation",
    "fitted": "estimated from data",
    "user": "set by the user, or of no stated origin",
}
_VERDICTS = {"ok": "met", "MISS": "missed", "reported": "no tolerance set"}


@dataclass(frozen=True)
class Grid:
    """A table of text. `numbers` are the columns to align on the right."""

    header: list[str]
    rows: list[list[str]]
    numbers: set[int]
    title: str = ""
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str = "", *remarks: str, figures: int = 6) -> Grid:
        """Columns with nothing in them are left out."""
        columns = {
            str(name): [_text(cell, figures) for cell in column] for name, column in frame.items()
        }
        shown = [name for name, cells in columns.items() if any(cells)]
        numbers = {i for i, name in enumerate(shown) if pd.api.types.is_numeric_dtype(frame[name])}
        rows = [list(row) for row in zip(*(columns[name] for name in shown), strict=True)]
        return cls(list(map(axis_label, shown)), rows, numbers, title, tuple(filter(None, remarks)))


def _text(cell: Any, figures: int = 6) -> str:
    if pd.isna(cell):
        return ""
    if isinstance(cell, float):
        whole = 10**figures <= abs(cell) + 0.5 < 1e15
        return f"{cell:,.0f}" if whole else f"{cell + 0.0:,.{figures}g}"
    return label(cell)


def page(reading: Reading) -> bytes:
    from jinja2 import Environment, StrictUndefined

    files = resources.files("sojourn.report")
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    headlines, compared = _headlines(reading), published(reading)
    cells = [row[i] for grid in headlines for row in grid.rows for i in grid.numbers]
    parameters, tables = inputs.parameters(reading), inputs.tables(reading)
    origins = {*parameters["origin"], *tables["origin"]}
    html = environment.from_string((files / "page.html").read_text("utf-8")).render(
        signature=SIGNATURE,
        style=(files / "page.css").read_text("utf-8"),
        run=reading.run,
        model=reading.source.document,
        facts=inputs.facts(reading),
        headlines=headlines,
        has_intervals=any("(" in cell for cell in cells),
        has_errors=any("±" in cell for cell in cells),
        figures=_drawn(reading, result_plots(reading)),
        published=compared and _published(compared),
        pipeline=_pipeline(reading),
        diagrams=_drawn(reading, model_plots(reading)),
        settings=_settings(reading),
        origins={name: meaning for name, meaning in _ORIGINS.items() if name in origins},
        parameters=_parameters(parameters),
        tables=Grid.of(tables),
        gaps=reading.gaps,
    )
    return html.encode(errors="replace")


def _headlines(reading: Reading) -> list[Grid]:
    return [
        Grid(
            [*map(axis_label, each.header[: each.labels]), *each.header[each.labels :]],
            each.rows,
            set(range(each.labels, len(each.header))),
            each.title,
            tuple(filter(None, [each.remark])),
        )
        for each in displays(reading.run)
    ]


def _drawn(reading: Reading, plots: list[Plot]) -> list[tuple[Plot, str]]:
    """Each plot that can be drawn, with its SVG as it stands inside a page."""
    drawn = []
    for plot in plots:
        with reading.guarded(f"the figure '{plot.title}'"):
            svg = image(plot.figure, "svg").decode()
            opening, _, rest = svg[svg.index("<svg") :].partition(">")
            opening = re.sub(r' (xmlns\S*|width|height)="[^"]*"', "", opening)
            rest = re.sub(r"<(metadata|style)\b.*?</\1>", "", rest, flags=re.DOTALL)
            rest = re.sub(r'<g id="[^"]*"', "<g", rest)  # these would repeat from figure to figure
            drawn.append((plot, f"{opening}>{rest}"))
    return drawn


def _published(compared: Published) -> dict[str, Any]:
    summary, details = [], []
    for target, rows in compared.rows.groupby("target", sort=False):
        counts = rows["status"].value_counts(sort=False)
        verdicts = [
            f"{count} {_VERDICTS.get(str(status), status)}" for status, count in counts.items()
        ]
        present = rows[rows["status"] != ABSENT]
        shared = rows["note"].iloc[0] if rows["note"].nunique() == 1 else ""
        summary.append(
            {
                "published numbers": target,
                "role": ", ".join(rows["role"].unique()),
                "largest difference": present["difference"].abs().max(),
                "verdict": ", ".join(verdicts),
                "note": "" if len(present) else " ".join(rows["note"].unique()[:1]),
            }
        )
        if len(present):
            shown = rows.drop(columns=["target", "source", "status", "note"]).assign(
                compare=rows["compare"].replace("equal", "").str.replace("-", " "),
                tolerance=rows["tolerance"].astype(float).where(rows["status"] != CHANGED),
                verdict=rows["status"].replace(_VERDICTS),
                note="" if shared else rows["note"],
            )
            shown = shown.rename(columns={"computed": "this run", "cell": "result"})
            details.append(Grid.of(shown, str(target), rows["source"].iloc[0], shared, figures=4))
    return {
        "changes": compared.changes if (compared.rows["status"] == CHANGED).any() else [],
        "summary": Grid.of(pd.DataFrame(summary), figures=3),
        "details": details,
    }


def _pipeline(reading: Reading) -> dict[str, list[dict[str, str]]]:
    """By stage, its sections, with the strategies that have them where not all do."""
    stages: dict[str, list[dict[str, str]]] = {stage: [] for stage in _STAGES}
    used = reading.run.components()
    for _, rows in used.groupby(["section", "component"], sort=False):
        first = rows.iloc[0]
        stage, _, name = first["section"].partition(".")
        every = len(rows) == used["strategy"].nunique()
        stages[stage].append(
            {
                "name": name,
                "component": first["component"],
                "package": "" if first["package"] == "sojourn" else first["package"],
                "strategies": "" if every else ", ".join(rows["strategy"]),
            }
        )
    return {stage: sections for stage, sections in stages.items() if sections}


def _settings(reading: Reading) -> dict[str, list[tuple[str, str]]]:
    return {
        str(section): [(key, label(value)) for key, value in rows[["key", "value"]].to_numpy()]
        for section, rows in inputs.settings(reading).groupby("section", sort=False)
    }


def _parameters(frame: pd.DataFrame) -> list[Grid]:
    """One table of the plain parameters, and one for each that has cells."""
    spreads = [
        "" if pd.isna(low) else f"{family}, {_text(low, 4)} to {_text(high, 4)}"
        for family, low, high in frame[["distribution", "lower", "upper"]].to_numpy(object)
    ]
    frame = frame.assign(distribution=spreads, value=frame["value"].astype(float))
    frame = frame.drop(columns=["lower", "upper"])
    frame = frame.rename(columns={"distribution": "distribution, 95% interval"})
    plain = frame[frame["cell"] == ""]
    grids = [Grid.of(plain, figures=8)] if len(plain) else []
    for name, rows in frame[frame["cell"] != ""].groupby("parameter", sort=False):
        shared = [
            c for c in ("description", "unit", "source") if len(set(map(_text, rows[c]))) == 1
        ]
        remarks = [
            ("" if column == "description" else f"{column.title()}: ") + text
            for column in shared
            if (text := _text(rows[column].iloc[0]))
        ]
        shown = rows.drop(columns=["parameter", *shared])
        grids.append(Grid.of(shown, str(name), *remarks, figures=8))
    return grids
