"""The columns of a life table, by the names that publishers give them."""

import re

from sojourn.tables import folded, multiplier, without_multiplier

MEASURES = ("qx", "mx", "deaths", "population", "px", "ax", "lx", "dx", "Lx", "Tx", "ex")

_DEATH = r"(?:(?:annual|yearly|crude|central|all_cause|death|mortality)_)*"
_SPELLINGS = {
    "qx": rf"n?_?q_?x|q|p_(death|die)|{_DEATH}prob(ability)?(_of_(dying|death).*|_death)?",
    "mx": rf"n?_?m_?x|{_DEATH}(rate|hazard|hazard_rate)s?|mu_?x?|μ_?x|force_of_mortality",
    "deaths": r"deaths|number_of_deaths|death_count",
    "population": r"population|pop|exposures?|person_years|mid_year_population",
    "px": r"n?_?p_?x",
    "ax": r"n?_?a_?x",
    "lx": r"n?_?l_?x|survivors",
    "dx": r"n?_?d_?x",
    "Tx": r"t_?x",
    "ex": r"e_?[o0]?_?x|life_expectancy|expectation_of_life.*",
}


def symbol(name: str) -> str | None:
    """The measure that a header names. Only the case of its first letter tells `Lx` from `lx`."""
    plain = folded(without_multiplier(name))
    found = next((each for each, form in _SPELLINGS.items() if re.fullmatch(form, plain)), None)
    if found == "deaths" and multiplier(name):
        return "mx"
    return "Lx" if found == "lx" and re.match(r"[nN]?_?L", name) else found
