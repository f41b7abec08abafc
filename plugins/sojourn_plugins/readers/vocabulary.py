"""What a column's heading means, in the words and symbols that statistics offices use.

A new office's file should need at most a word here.
"""

from __future__ import annotations

import re
from functools import lru_cache

from sojourn.tables import folded, multiplier, without_multiplier
from sojourn_plugins._shared.age_labels import span, without_marks
from sojourn_plugins.readers.labels import YEARS, Labels, group_sex, time_in

MEASURES = ("qx", "mx", "deaths", "population", "px", "ax", "lx", "dx", "Lx", "Tx", "ex")
KEYS = ("country", "region", "year", "period", "cohort", "race", "sex")
"""The columns that always tell one table from another, in the order in which they are stored."""
VALUE = "value"
"""Stands for the measure of a column whose heading does not name one."""

# Against a name without spaces or underscores. Of two columns, the earlier spelling's is used.
_ROLES = {
    "age": (
        "age|x",
        r"ages?(x|groups?|grp|bands?|range|interval|class|(in)?years?|lastbirthday)+",
        r"exactagex?|singleyearofage|ageat(timeof)?death|age(grp|group)?(from|start)",
    ),
    "age_to": (r"age(grp|group)?(to|end)",),
    "width": (r"(age)?width|age(grp|group)?span|ageintervaln",),
    "sex": ("sex|gender",),
    "race": ("race",),
    "time": ("year", "period", r"time(period|dim)?|refdate|reference(period|date).*|calendaryear"),
    "cohort": ("cohort", "birthcohort|birthyear|yearofbirth"),
    "country": ("country", "location|spatialdim|entity|refarea|.*countryorarea"),
    "region": ("region", "geo|geography"),
    "cause": ("cause",),
    "measure": ("measure",),
    "metric": ("metric",),
    "unit": ("units?", "uom|unitofmeasure|unitmeasure"),
    "scalar": ("scalarfactor|unitmult",),
    VALUE: (
        "(factvalue|obs|observation)?(numeric|value)(value)?(?<!^value)|val",
        "(display)?values?|p|mortality|risk|death|(death|mortality)risk|riskofdeath",
    ),
}
_VERSIONS = ("", "name", "label", "labels", "display", "code", "id")
"""One column often comes as a name and as a code. Only a year's number means anything."""
_BOOKKEEPING = re.compile(
    r".*(id|code|codes|type|typename|flag|status)|iso\d?.*|parent.*|index|sortorder|notes?|vector"
    r"|coordinate|symbol|terminated|decimals|midperiod|freq|dataflow|structure|lastupdate"
)

_DEATH = r"(?:(?:annual|yearly|crude|central|age_specific|all_cause|death|mortality)_?)*"
_AT_AGE = r"(_(at|between|within|to|above|beyond|in)_(exact_|given_|the_)?age.*)?"
_SYMBOL = r"n?_?(?P<letter>[qmpaldt]|e_?[o0]?)_?x(_n)?"
_WORDS = {
    "qx": rf"q|p_(death|die)|{_DEATH}prob(abilit(y|ies)|s)?(_of_(dying|death).*|_?death|{_AT_AGE})"
    r"|life_0+30",
    "mx": rf"{_DEATH}(rate|hazard|hazard_rate)s?{_AT_AGE}|mu_?x?|μ_?x|force_of_mortality|life_0+29",
    "deaths": r"deaths|number_of_deaths|death_counts?",
    "population": r"((mid_year|resident|estimated|projected)_)*pop(ulation)?"
    r"(_?(estimates?|size|counts?|projections?))?|exposures?|person_years|people",
    "px": r"probability_of_surviv(al|ing)_between.*|probsurv",
    "lx": rf"survivors|number_(of_survivors|surviving|of_lives|left_alive){_AT_AGE}"
    r"|survivors_out_of.*|life_0+31",
    "dx": rf"number_?dying{_AT_AGE}|life_0+32",
    "Lx": r"(number_of_)?person_years_lived_between.*|pylived|life_0+33",
    "Tx": r"total_(number_of_)?person_years_lived.*|totpylived|life_0+34",
    "ex": rf"life_expectancy(_in)?(_years)?{_AT_AGE}|expectation_of_life.*|lifexp|life_0+35",
}
_DESCRIBED = re.compile(
    r"(\S+) [-–:] .+|.{8,} [(\[](\S+)[)\]]|.{8,} (\w\(x(?:, ?n)?\))", re.IGNORECASE
)
_NO_AGE = re.compile(
    r"(grand_|sub_?)?totals?(_age|_all_ages)?|all(_ages)?|not_stated|ns|unknown(_age)?|unk|999"
    r"|age_not_stated|age_(standardi[sz]ed|adjusted)(_rates?)?|(median|average|mean)_age"
    r"|.*neonatal"
    r"|(under_)?\d+(_(to_)?\d+)?_(day|week|month)s?"
)
"""Totals, averages, and parts of the first year."""
ABOUT_A_MEASURE = re.compile(
    r"(?<![a-z])(margin|error|m\.e|s\.?e|variance|deviation|confidence|lower|upper|ratio|log"
    r"|change|improvement|standardi[sz]ed|adjusted)(?![a-z])",
    re.IGNORECASE,
)
_PERSONS = r"(?: (?:of )?(?:persons|people|inhabitants))?"
COUNTED_IN = re.compile(
    r"(?:^|\bin |[(\[])(?:(?:thousand|million)s?\b|['’]?000s?\b|(?:ths|mio)(?:_per)?$)"
    rf"|(?:(?<=\d{{4}}) |[:,]) *(?:thousand|million)s?{_PERSONS}(?=[)\]., ]*$)"
    rf"|(?:\bin |[(\[]|\bunits?:? *|\b[x×] ?)(?:[x×] ?)?"
    rf"10{{0,2}}(?:[,. '’\u202f]?000){{1,2}}s?{_PERSONS}(?=[)\]]|[., ]*$)",
    re.IGNORECASE,
)
_BESIDE_A_YEAR = re.compile(
    r"(mid|(calendar_)?year|x|yr?|[per]|proj(ected|ection)?|provisional|estimated?|forecast)?"
)


def without_footnotes(text: str) -> str:
    """`Canada (map) 2 3` gives `Canada`, and `Number of lives b` loses its `b`."""
    return re.sub(r"(?<=[^\d\s])( \(map\))?( \d\d?| [a-d])*$", "", without_marks(text))


def _bare(text: str) -> str:
    """Without its scale and footnotes. In `rate 1`, beside `rate 2`, the number is no footnote."""
    short = without_footnotes(text)
    return without_multiplier(short if " " in short else text)


@lru_cache(maxsize=4096)
def role(name: str) -> tuple[str, tuple[int, int]] | None:
    """What kind of label a column holds, and its rank among the columns of that kind."""
    plain = folded(without_multiplier(without_footnotes(name))).replace("_", "")
    for version, suffix in enumerate(_VERSIONS):
        for kind, spellings in _ROLES.items():
            for rank, spelling in enumerate(spellings):
                is_usable = suffix != "id" or plain == "yearid"
                if is_usable and re.fullmatch(f"(?:{spelling}){suffix}", plain):
                    return kind, (version, rank)
    return None


def is_bookkeeping(name: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(folded(name).replace("_", "")))


def symbol(text: str) -> str | None:
    """Such as `qx`, `nLx` or `m(x,n)`. Only the case of its letter tells `Lx` from `lx`."""
    text = _bare(text)
    if described := _DESCRIBED.fullmatch(text):
        text = "" if ABOUT_A_MEASURE.search(text) else described[described.lastindex or 0]
    if not (found := re.fullmatch(_SYMBOL, folded(text))):
        return None
    letter = found["letter"][0]
    is_capital = letter == "t" or (letter == "l" and re.match(r"[nN]?_?L", text))
    return f"{letter.upper() if is_capital else letter}x"


@lru_cache(maxsize=4096)
def measure_in(text: str) -> str | None:
    """The measure that a heading, or a cell in a column of indicators, names."""
    plain = folded(COUNTED_IN.sub("", _bare(text)))
    found = symbol(text) or next(
        (m for m, form in _WORDS.items() if re.fullmatch(form, plain)), None
    )
    return "mx" if found == "deaths" and multiplier(text) else found


def is_age(text: str) -> bool:
    return (found := span(text)) is not None and found[0] <= 150


def is_ageless(text: str) -> bool:
    return bool(_NO_AGE.fullmatch(folded(without_footnotes(text)))) and not is_age(text)


def time_label(text: str) -> Labels:
    """If the text is a year or a span of years, and little else."""
    text = re.sub(r"^([12])[,.\s]?(\d{3})([.,]0+)?$", r"\1\2", text)  # formatted as a number
    rest = folded(YEARS.sub("", without_footnotes(text), count=1))
    return time_in(text) if _BESIDE_A_YEAR.fullmatch(rest) else {}


def heading(text: str, with_age: bool = False) -> tuple[str | None, Labels]:
    """A heading's measure, and the labels that it gives besides, as `qx_male` and `POP_85` do."""
    whole = measure_in(text)
    if whole and not re.search(r"male|(?<![a-z])(wo)?men|\d{4}", without_multiplier(text).lower()):
        return whole, {}
    if sex := group_sex(text):
        return None, {"sex": sex}
    if time := time_label(text):
        return None, time
    labels: Labels = {}
    rest = re.sub(
        r"(?i:(?:fe)?males?|total|both.sexes)|(?<=[a-z])[MF]$|^[MF](?=\d)", r" \g<0> ", text
    )
    for word in re.finditer(r"(?i)both.sexes|[^\W\d_]+", rest):
        if word[0].lower() != "t" and (sex := group_sex(word[0])):
            labels, rest = {"sex": sex}, rest[: word.start()] + rest[word.end() :]
            break
    if time := time_in(rest):
        labels, rest = labels | time, YEARS.sub("", rest, count=1)
    rest = rest.strip(" _-.,:")
    parts = re.fullmatch(r"(?i)(pop[a-z]*|deaths|[qm]x|)[ _]?(.+)", rest) if with_age else None
    if parts and is_age(age := parts[2].replace("_", " ")):
        labels, rest = labels | {"age": age}, parts[1]
    rest = rest if re.search(r"[^\W_]", COUNTED_IN.sub("", rest)) else ""
    measure = measure_in(re.sub(r"\( *\)", "", rest).strip())
    return (measure, labels) if measure or not rest else (whole, {})
