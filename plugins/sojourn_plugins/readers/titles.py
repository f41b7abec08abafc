"""What the titles over a table, its sheet's name and its file's name say of it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sojourn.tables import multiplier
from sojourn_plugins.readers.labels import YEARS, Labels, sex_in, time_in
from sojourn_plugins.readers.vocabulary import ABOUT_A_MEASURE, time_label

_SUBJECT = re.compile(r"life.?tables?|mortality|death|dying|population|expecta", re.IGNORECASE)
_OTHER_DATE = re.compile(
    r"report|releas|modified|publi|updated|edition|revis|prospects|\d.based|©", re.IGNORECASE
)
_KIND = r"estimated|projected|resident|total|annual|mid.year|(fe)?male|the|estimates|projections|of"
_MEASURES = (
    ("qx", r"(?<![a-z])n?q ?\(?x(?![a-z])"),
    ("mx", r"(?<![a-z])[nc]?m ?\(?x(?![a-z])"),
    ("qx", r"probabilit\w+ of (death|dying)|(death|mortality) ?prob"),
    ("mx", r"death ?rates?|central (mortality )?rates?"),
    ("deaths", r"(^|[,:.] )deaths\b(?!.*(rate|per ))"),
    (
        "population",
        rf"^(?!.*(expectan|rate|death|mortality|prevalen|life.?table))(.*[,:.] )?(({_KIND}) )*"
        r"(pop(ulation)?|exposures?)( (size|estimates?|projections?|counts?|to risk))?"
        r"($|[,:]| ?\(| (by|on|at|in|for|[mf]$|\d))",
    ),
)
"""A symbol says more than words: an office may call qx a rate."""


def _spaced(stem: str) -> str:
    """`DeathProbsE_M` gives `Death Probs E M`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z\d])|[_-]", " ", stem)


def title_of(titles: Sequence[str]) -> str:
    named = [line for line in titles if _SUBJECT.search(line) and len(line) < 300]
    return min(named, key=lambda line: not line.startswith("Table"), default=" ".join(titles)[:300])


def measure_of(titles: Sequence[str], stem: str) -> tuple[str, str] | None:
    """The measure of values whose headings name none, and the words that say so."""
    for lines in (titles, [_spaced(stem)]):
        plain = [line for line in lines if not ABOUT_A_MEASURE.search(line)]
        for tier in (_MEASURES[:2], _MEASURES[2:]):
            found = {
                measure: line if lines is titles else stem
                for line in plain[::-1]
                for measure, words in tier
                if re.search(words, line.lower())
                and not (measure in ("deaths", "population") and multiplier(line))
            }
            if found:
                return found.popitem() if len(found) == 1 else None
    return None


def sex_of(titles: Sequence[str], sheet: str, stem: str) -> str | None:
    """A letter in a file's name is a sex only beside a word of the trade, as in `mxF`."""
    name = _spaced(stem)
    letters = (
        set(re.findall(r"\b[MF]\b", name)) if re.search(r"(?i)[mq]x|death|life|pop", name) else ()
    )
    by_letter = {"M": "male", "F": "female"}.get("".join(letters))
    return sex_in(sheet) or sex_in(" ".join(titles)) or sex_in(stem) or by_letter


def time_of_table(titles: Sequence[str], sheet: str) -> Labels:
    """The one year or period in a line about the table, not about its publication."""
    lines = [
        line
        for line in titles
        if (_SUBJECT.search(line) or re.search(r"(?i)years? \d{4}", line))
        and not _OTHER_DATE.search(line)
    ]
    times = [time_in(match[0]) for line in lines for match in YEARS.finditer(line)]
    return time_label(sheet) or (times[0] if times and times.count(times[0]) == len(times) else {})
