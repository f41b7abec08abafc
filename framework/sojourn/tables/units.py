"""Finds where a header, title or footer says that numbers are per 1,000, or percentages."""

from __future__ import annotations

import re
import unicodedata

_WORDS = {"ten": 10, "hundred": 100, "thousand": 1e3, "mille": 1e3, "k": 1e3, "million": 1e6}
_WORD = r"(?:hundred|thousand|mille|million)"
_POWER = r"1(?:[,. _'’]?0){2,9}(?![,.]?\d)"
_PER = re.compile(
    rf"(?:(?:per|/)[ _-]?(?:(?:10\^|10\*\*|1e\+?0?)(?P<exponent>[2-9])(?!\d)"
    rf"|(?P<amount>(?:10{{0,2}}|one|ten|a)?(?:[ _-]?{_WORD})+|10{{0,2}} ?k(?![a-z])"
    rf"|{_POWER}(?![ _]?(?:k?g|[dm]?l|km)\b)))|(?<![a-z])[x×*] ?(?P<factor>{_POWER}))"
    r"(?:[ _](?:population|people|persons|person.years))?"
    r"|(?P<sign>%|‰|(?<![a-z])(?:pct|per[ _]?cent(?:ages?)?)(?![a-z]))",
    re.IGNORECASE,
)
_FIGURE = re.compile(
    r"(?<![\d.])(?:\d{1,3}|\d*\.\d+) ?(?:%|‰|per ?cent\w*)"
    r"|\b(?:is|was|were|of|about) \d{1,3}(?:\.\d+)? (?:deaths )?per\b",
    re.IGNORECASE,
)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", re.sub("(?<=10)(?=[²³⁴⁵⁶])", "^", text))


def multiplier(text: str) -> float | None:
    """What the text says that numbers are per. A figure, such as `95%`, says nothing of them."""
    if not (match := _PER.search(_FIGURE.sub(" ", _plain(text)))):
        return None
    if match["sign"]:
        return 1e3 if match["sign"] == "‰" else 100.0
    if match["exponent"]:
        return float(10 ** int(match["exponent"]))
    amount = (match["amount"] or match["factor"]).lower()
    per = float(10 ** amount.count("0"))
    for word in re.findall("|".join(_WORDS), amount):
        per *= _WORDS[word]
    return per


def without_multiplier(text: str) -> str:
    """`Rate per 1,000` gives `Rate`."""
    return _PER.sub("", _plain(text)).strip()
