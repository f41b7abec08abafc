"""Prints tables to stdout."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

    from sojourn.store import Run


def print_frame(frame: pd.DataFrame, form: str, title: str = "", figures: int = 10) -> None:
    from sojourn.tables.writing import plain_rows, to_csv, to_json

    if form != "table":
        click.echo((to_csv if form == "csv" else to_json)(frame), nl=False)
        return
    rows = plain_rows(frame)
    right = [
        all(isinstance(row[index], int | float | None) for row in rows)
        for index in range(len(frame.columns))
    ]
    texts = [[_text(cell, figures) for cell in row] for row in rows]
    print_text_table([str(name) for name in frame.columns], texts, right, title)


def _text(cell: Any, figures: int) -> str:
    if isinstance(cell, dict):
        return " ".join(f"{key}={value}" for key, value in cell.items())
    if isinstance(cell, float):
        return f"{cell:.0f}" if 10**figures <= abs(cell) < 1e15 else f"{cell:.{figures}g}"
    return "" if cell is None else str(cell)


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def print_text_table(
    header: list[str], rows: list[list[str]], right: Sequence[bool], title: str = ""
) -> None:
    """Padded here, since Rich's own tables cut long cells and take seconds over long results."""
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(row: Sequence[str]) -> str:
        cells = [
            " " * (width - cell_len(cell)) + cell
            if number
            else cell + " " * (width - cell_len(cell))
            for cell, width, number in zip(row, widths, right, strict=True)
        ]
        return "  ".join(cells).rstrip()

    if title:
        click.secho(printable(title), bold=True)
    click.secho(padded(lines[0]), bold=True)
    click.secho("  ".join("-" * width for width in widths), dim=True)
    if rows:
        click.echo("\n".join(map(padded, lines[1:])))


def print_headlines(run: Run, form: str) -> None:
    """As compact tables, or for programs as one row for each result."""
    import pandas as pd

    from sojourn.report.headlines import displays, headline_rows, in_order

    if form != "table":
        frames = [rows for _, rows in headline_rows(run)] or [pd.DataFrame({"value": []})]
        rows = in_order(pd.concat(frames, ignore_index=True).drop_duplicates())
        print_frame(rows.assign(run_id=run.id)[["run_id", *rows.columns]], form)
        return
    shown = list(displays(run))
    for display in shown:
        right = [index in display.numbers for index in range(len(display.header))]
        print_text_table(display.header, display.rows, right, display.title)
        click.echo()
    cells = [row[i] for display in shown for row in display.rows for i in display.numbers]
    if any("(" in cell for cell in cells):
        click.echo("In brackets: the 95% interval of the draws.")
    if any("±" in cell for cell in cells):
        click.echo("After ±: the Monte Carlo standard error.")
