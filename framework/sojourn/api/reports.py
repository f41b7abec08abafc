"""Shows a stored run as figures, a page or a workbook."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sojourn.api.progress import say
from sojourn.components import Component
from sojourn.drafts import worded, write_whole
from sojourn.errors import InputError
from sojourn.registry import Registry
from sojourn.report.page import page
from sojourn.report.plots import SIGNATURE, captioned, every_plot, house_settings, image
from sojourn.report.reading import Reading
from sojourn.report.workbook import workbook
from sojourn.store import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMS = ("html", "htm", "xlsx", "svg", "png")


def figures(run: Run, *, components: Iterable[type[Component]] = ()) -> dict[str, Figure]:
    """The figures of a run's report, by title.

    `components` are any analyses that the run was given with no package, as in `sojourn.run`.
    """
    reading = _reading(run, components)
    with house_settings():
        plots = every_plot(reading)
    say(reading.gaps)
    return {plot.title: captioned(plot) for plot in plots}


def write_report(
    run: Run,
    path: str | Path | None = None,
    *,
    force: bool = False,
    components: Iterable[type[Component]] = (),
) -> list[Path]:
    """Write a page (`.html`) or a workbook (`.xlsx`), and return the files written.

    `NAME.svg` and `NAME.png` write each figure as `NAME-TITLE.svg` or `.png`. The default is
    `MODEL-run-ID.html`. An earlier report is replaced, and any other file only with `force`.
    """
    reading = _reading(run, components)
    path = Path(f"{_slug(run.model)}-run-{run.id}.html" if path is None else path)
    form = path.suffix.lower().removeprefix(".")
    if form not in _FORMS:
        raise InputError(f"{path} names no kind of report; end it in .html, .xlsx, .svg or .png")
    if form == "xlsx":
        with worded(path):  # its sheets are built in temporary files
            files = {path: workbook(reading)}
    else:
        with house_settings():
            files = {path: page(reading)} if "htm" in form else _images(reading, path, form)
    for file in files:
        if not force and file.is_file() and not _is_report(file):
            raise InputError(
                f"{file} exists, and is not a report as Sojourn wrote it; choose another name, or "
                "add --force"
            )
    write_whole(files, make_folders=True)
    say(reading.gaps)
    return list(files)


def _reading(run: Run, components: Iterable[type[Component]]) -> Reading:
    if not isinstance(run, Run):
        raise InputError(
            f"{run!r} is no run; pass what sojourn.run(...) or open_store().run(ID) returns"
        )
    return Reading(run, Registry(components))


def _images(reading: Reading, path: Path, form: str) -> dict[Path, bytes]:
    files: dict[Path, bytes] = {}
    for number, plot in enumerate(every_plot(reading), 1):
        file = path.with_stem(f"{path.stem}-{_slug(plot.title)}")
        file = file.with_stem(f"{file.stem}-{number}") if file in files else file
        with reading.guarded(f"the figure '{plot.title}'"):
            files[file] = image(captioned(plot), form)
    return files


def _slug(text: str) -> str:
    return re.sub(r"\W+", "-", text.casefold())[:60].strip("-") or "untitled"


def _is_report(file: Path) -> bool:
    """A spreadsheet program that saves a workbook puts its user's name in place of ours."""
    with suppress(OSError, KeyError, zipfile.BadZipFile):
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as book:
                return f"lastModifiedBy>{SIGNATURE}<".encode() in book.read("docProps/core.xml")
        with file.open("rb") as content:
            return bool(re.search(f'["\0>]{SIGNATURE}'.encode(), content.read(1500)))
    return False
