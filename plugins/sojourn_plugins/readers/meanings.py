"""Works out what each column of a table by age means, from its heading and its cells."""

from __future__ import annotations

import re
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import pandas as pd

from sojourn.tables import TableFile, folded, multiplier
from sojourn_plugins.readers.labels import Labels, sex_in
from sojourn_plugins.readers.pages import Page, pages_of
from sojourn_plugins.readers.titles import measure_of
from sojourn_plugins.readers.vocabulary import (
    ABOUT_A_MEASURE,
    VALUE,
    heading,
    is_age,
    is_bookkeeping,
    measure_in,
    role,
    symbol,
    time_label,
)

_SAMPLE = 200
_MOST_INDICATORS = 200
_FOUND: WeakKeyDictionary[TableFile, list[Meanings]] = WeakKeyDictionary()
"""Every reader asks about the same file."""


@dataclass(frozen=True)
class Meanings:
    page: Page
    roles: dict[str, str]
    """The column that gives age, sex, time and so on. `indicator` names each row's measure."""
    values: dict[str, tuple[str, Labels]]
    """For each column of values, its measure, and the labels that its heading gives."""
    indicators: dict[tuple[str, str], str | None]
    """The measure of the rows with each indicator and metric, in a long table."""
    unused: list[str]
    """Columns of numbers that could be taken for measures, and are left out."""
    implied_by: str = ""
    """The title or name that gave the values their measure."""

    @property
    def measures(self) -> set[str]:
        named = self.indicators.values() or [measure for measure, _ in self.values.values()]
        return {measure for measure in named if measure}

    @property
    def has_ages(self) -> bool:
        return "age" in self.roles or any("age" in labels for _, labels in self.values.values())

    @property
    def others(self) -> list[str]:
        known = {*self.roles.values(), *self.values, *self.unused}
        return [name for name in self.page.headings if name not in known]

    @property
    def gives_mortality(self) -> bool:
        measures = self.measures
        return bool({"qx", "mx", "px", "lx"} & measures) or {"deaths", "population"} <= measures

    @property
    def is_of_other_things(self) -> bool:
        """Whether half of a long table's indicators are no measures, as in a list of inputs."""
        texts = {text for text, _ in self.indicators if not ABOUT_A_MEASURE.search(text)}
        return 2 * sum(not measure_in(text) for text in texts) >= len(texts) > 0

    def levels(self, kind: str) -> list[str]:
        return list(pd.unique(self.page.cells(self.roles[kind]))) if kind in self.roles else []


def meanings_of(file: TableFile) -> list[Meanings]:
    """For each sheet with ages and values; if there is none, for the file's one table."""
    if file not in _FOUND:
        found = [interpret(page, file.path.stem) for page in pages_of(file)]
        useful = [each for each in found if each.gives_mortality] or [e for e in found if e.values]
        _FOUND[file] = useful or found
    return _FOUND[file]


def interpret(page: Page, stem: str) -> Meanings:
    roles, bare, unused = _roles(page)
    free = [name for name in page.headings if name not in (*roles.values(), *unused)]
    values = {name: (VALUE, Labels()) for name in bare}
    values |= _values(page, free, with_age="age" not in roles)
    unused += _settle(page, values)
    named = {measure for measure, _ in values.values()} - {VALUE}
    if named and (page.is_printed or named - {"deaths", "Lx"}):
        values = {name: each for name, each in values.items() if each[0] != VALUE}
    if named & {"qx", "mx"}:  # beside a rate, it is a sample's size or a model's cohort
        values.pop("people", None)
    if page.is_printed:  # other figures may be of one sex or year, and cannot be kept as labels
        right = list(page.headings)[min(map(list(page.headings).index, values), default=0) :]
        others = [name for name in free if name in right and name not in (*values, *unused)]
        unused += filter(page.has_figures, others)
    if named or not values:
        return Meanings(page, roles, values, {}, unused)
    if indicators := _indicators(page, roles, [name for name in free if name not in values]):
        return Meanings(page, roles, values, indicators, unused)
    units = set(page.cells(roles["unit"])[:_SAMPLE]) if "unit" in roles else set()
    counted = [("population", unit) for unit in units if folded(unit) in ("persons", "people")]
    # A model's own input, such as `age, state, value`, is not to change with its file's name.
    stem = "" if list(values) == [VALUE] and len(free) > 1 else stem
    measure, words = measure_of(page.above, stem) or (counted or [(VALUE, "")])[0]
    values = {name: (measure, labels) for name, (_, labels) in values.items()}
    return Meanings(page, roles, values, {}, unused, words)


def _role(page: Page, name: str) -> tuple[str, tuple[int, int]] | None:
    lines = page.headings[name]
    if not lines or any(map(measure_in, lines)):
        return None
    found, cells = role(lines[-1]), [cell for cell in page.cells(name)[:_SAMPLE] if cell]
    if found and found[0] == VALUE and len(lines) > 1:
        return None  # one of several, each under a label
    if found and found[0] == "time" and folded(name) not in ("year", "period"):
        return found if cells and all(map(time_label, set(cells))) else None
    if re.fullmatch(r"dim\d", folded(name)) and cells and all(map(is_age, set(cells))):
        return "age", (0, 9)
    return found


def _roles(page: Page) -> tuple[dict[str, str], list[str], list[str]]:
    """The best column for each role, the bare values, and the columns that only repeat these."""
    found = {name: each for name in page.headings if (each := _role(page, name))}
    roles: dict[str, str] = {}
    for name in sorted(found, key=lambda name: found[name][1]):
        roles.setdefault(found[name][0], name)
    if is_bookkeeping(roles.get("country", "")):  # a code, beside which `name` is the country's
        roles["country"] = next((n for n in page.headings if folded(n) == "name"), roles["country"])
    spare = [name for name in found if found[name][0] == "age" and name != roles["age"]]
    bare = [name for name in found if found[name][0] == VALUE]
    if (best := roles.pop(VALUE, None)) and found[best][1] == (0, 0):  # beside a rounded copy
        return roles, [best], spare + [name for name in bare if name != best]
    return roles, bare, spare


def _values(page: Page, names: list[str], with_age: bool) -> dict[str, tuple[str, Labels]]:
    values = {}
    lowest = {name: folded(lines[-1]) for name in names if len(lines := page.headings[name]) > 1}
    if "number" in lowest.values():  # beside it, a percentage is a share of the total
        names = [name for name in names if not lowest.get(name, "").startswith("percent")]
    for name in names:
        lines = page.headings[name]
        read = [heading(line, with_age) for line in lines]
        labels: Labels = {key: each for _, own in read for key, each in own.items()}
        sexes = [sex for line in lines[:-1] if (sex := sex_in(line)) and not multiplier(line)]
        labels = {"sex": sexes[-1], **labels} if sexes else labels
        # A symbol comes first: under qx, a row of units may say "rate".
        measures = [*map(symbol, lines), *(m for m, _ in read), measure_in(" ".join(lines))]
        measure = next(filter(None, measures), None)
        is_aside = len(lines) > 1 and any(map(ABOUT_A_MEASURE.search, lines))
        if (measure or labels) and not is_aside:
            values[name] = measure or VALUE, {**page.stated.get(name, {}), **labels}
    aged = {name: each for name, each in values.items() if "age" in each[1]}
    if len(aged) > 2:
        return aged
    return {name: each for name, each in values.items() if name not in aged}


def _settle(page: Page, values: dict[str, tuple[str, Labels]]) -> list[str]:
    """Mend the meanings that hang on a capital letter. Gives the columns that then have none."""
    letters = {
        name: found[1]
        for name, lines in page.headings.items()
        for line in lines
        if (found := re.fullmatch(r"(?:n|12)?([A-Za-z])_?\(?[xX]\)?", line))
    }
    used = set(letters.values())

    def mean(name: str, measure: str) -> None:
        values[name] = measure, values.get(name, (measure, {}))[1]

    unused = []
    if "D" in used and used & set("ENPe") and not used & set("qQlL"):  # deaths and exposure
        for name in [name for name, letter in letters.items() if letter in "DENPe"]:
            mean(name, "deaths" if letters[name] == "D" else "population")
    elif "D" in used and used & set("ql") and used & set("dN"):  # an actuary's, for annuities
        unused = [name for name, letter in letters.items() if letter in "DNSCMRAa"]
    elif len(twins := [name for name in letters if letters[name] in "dD"]) == 2 and used & set(
        "nN"
    ):
        unused = list(letters)[list(letters).index(twins[1]) :]  # the same, all in one case
    lives = [name for name, (measure, _) in values.items() if measure in ("lx", "Lx")]
    if len({values[name][0] for name in lives}) == 1:  # all in capitals, or none
        for block in {repr(values[name][1]) for name in lives}:
            own = [name for name in lives if repr(values[name][1]) == block]
            if len(own) == 2:
                mean(own[0], "lx")
                mean(own[1], "Lx")
            elif re.fullmatch(r"1([,. ]?0)*", page.cells(own[0])[0]):  # survivors start at a radix
                mean(own[0], "lx")
    for name in unused:
        values.pop(name, None)
    return unused


def _indicators(
    page: Page, roles: dict[str, str], names: list[str]
) -> dict[tuple[str, str], str | None]:
    """From the column whose cells name measures, which joins `roles`."""
    for name in [roles["measure"]] if "measure" in roles else sorted(names, key=is_bookkeeping):
        levels = pd.unique(page.cells(name))
        if len(levels) > _MOST_INDICATORS or not any(map(_is_explicit, levels)):
            continue
        roles["indicator"] = name
        metrics = page.cells(roles["metric"]) if "metric" in roles else ""
        pairs = pd.DataFrame({"text": page.cells(name), "metric": metrics}).drop_duplicates()
        return {(text, metric): _metered(text, metric) for text, metric in pairs.to_numpy()}
    return {}


def _is_explicit(text: str) -> bool:
    """In a list of a model's inputs, `rate` and `probability` need not be of death."""
    is_vague = measure_in(text) in ("qx", "mx") and not symbol(text)
    return bool(re.search("(?i)death|dying|mortality|life", text) if is_vague else measure_in(text))


def _metered(text: str, metric: str) -> str | None:
    measure = measure_in(text)
    if measure not in ("deaths", "population") or folded(metric) in ("", "number", "count"):
        return measure
    return "mx" if (measure, folded(metric)) == ("deaths", "rate") else None


def life_table_lacks(file: TableFile) -> str | None:
    """Why the file gives no life table, to finish the sentence "It is no life table, as ..."."""
    found = meanings_of(file)[0]
    if not found.has_ages:
        return "no column gives ages (--column age=NAME names one)"
    if found.is_of_other_things:
        return "much of it is of other things (--reader mortality takes what is of deaths)"
    if found.gives_mortality:
        return None
    if VALUE in found.measures:
        return "nothing says what its values are (--values or --reader population does)"
    if "deaths" in found.measures:
        return "it has deaths but no population (--column population=NAME names one)"
    return (
        "no column gives a death rate, a probability of dying, survivors or deaths "
        "(--column mx=NAME or qx=NAME names one)"
    )
