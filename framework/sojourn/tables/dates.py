"""Reads dates as people write them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date

from sojourn.errors import InputError
from sojourn.tables.form import settle

# Not from `calendar`, whose names follow the locale.
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)
}
_TIME = r"(?:[ T](?P<time>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?:Z|[+-]\d\d:?\d\d)?))?"
_DAY, _YEAR, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)", r"[a-z]{3,9}"
_FORMS = [
    (re.compile(pattern + _TIME, re.IGNORECASE | re.ASCII), either)
    for pattern, either in (
        (r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)", False),
        (rf"{_DAY}\.? ?[-/]?(?P<month>{_NAME})[.,]? ?[-/]?{_YEAR}", False),
        (rf"(?P<month>{_NAME})\.?[ -]{_DAY},?[ -]{_YEAR}", False),
        (r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})", False),
        (rf"(?P<day>\d\d?)/(?P<month>\d\d?)/{_YEAR}", True),
        (r"(?P<day>\d\d?)-(?P<month>\d\d?)-(?P<year>\d{4})", True),
    )
]


@dataclass(frozen=True)
class Written:
    year: str
    month: int
    day: int
    time: str
    either: bool
    """Whether the day and the month may have changed places."""

    @property
    def order(self) -> str | None:
        """The order that this date proves."""
        if not self.either or (self.day > 12) == (self.month > 12):
            return None
        return "day-first" if self.day > 12 else "month-first"

    def iso(self, order: str | None, last_year: int | None) -> str:
        day, month, year = self.day, self.month, int(self.year)
        if self.either and order not in ("day-first", "month-first") and day != month:
            raise InputError(
                "may have its day or its month first; write dates as 2010-04-03, or "
                + settle("--dates day-first or --dates month-first")
            )
        if self.either and order == "month-first":
            day, month = month, day
        if len(self.year) == 2:
            if last_year is None:
                raise InputError(
                    "does not say its century; write years in full, or "
                    + settle("--last-year YEAR (the latest that a date can be in)")
                )
            year = last_year - (last_year - year) % 100
        try:
            written = date(year, month, day).isoformat()
        except ValueError:
            how = f" when read {order}" if self.either and order else ""
            raise InputError(f"is no date{how}; correct it") from None
        midnight = re.fullmatch(r"[0:.]*Z?", self.time)
        return written if midnight else f"{written} {self.time}"


def written_date(cell: str) -> Written | None:
    for pattern, either in _FORMS:
        if match := pattern.fullmatch(cell):
            name = match["month"].lower()
            if name.isdigit() or name in _MONTH_NUMBERS:
                month = _MONTH_NUMBERS.get(name) or int(name)
                return Written(match["year"], month, int(match["day"]), match["time"] or "", either)
    return None
