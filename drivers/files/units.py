"""Finds words and units in headers."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from drivers.errors import InputError

KW, PRICE, CELSIUS, IRRADIANCE = "kW", "per kWh", "°C", "W/m2"
UNIT_EXAMPLES = "W, kW, Wh, kWh, EUR/kWh, ct/kWh or EUR/MWh"


@dataclass(frozen=True)
class Unit:
    gives: str  # the unit of the series that results
    scale: float = 1.0
    energy: bool = False
    counter: bool | None = None  # of an energy; None leaves it to the values


_SYMBOLS = {
    "/": " per ",
    "€": " eur ",
    "£": " gbp ",
    "$": " usd ",
    "¢": " ct ",
    "°": " deg ",
    "ø": "o",
    "ł": "l",
    "æ": "ae",
    "·": "",
}
_CAMEL = re.compile(r"(?<=[a-z])(?=kW)|(?<=[a-z])(?!(?<=k)W)(?=[A-Z])")
_SPELLED = [
    (re.compile(pattern), short)
    for pattern, short in (
        (r"\bkilo ?watts?", "kw"),
        (r"\bmega ?watts?", "mw"),
        (r"\bwatt(?:s|age)?", "w"),
        (r"\b(k|m(?= wh)) (wh?)\b", r"\1\2"),
        (r"\b([km]?w) ?(?:h|hrs?|hours?|stunden?|uur|heures?)\b", r"\1h"),
        (r"\b([km]?w)h per h\b", r"\1"),
        (r"\bквт ?ч\b", "kwh"),
        (r"\bквт\b", "kw"),
    )
]
_SCALES = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
_CENTS = "ct|cts|c|cents?|eurocents?|centimes?|p|pence|ore|rp|rappen|gr|snt"
CURRENCY = "eur|euros?|gbp|usd|aud|nzd|cad|chf|dkk|nok|sek|kr|pln|czk|huf|ron|bgn|zar|jpy|inr"
PRICE_WORDS = r"\w*(?:prices?|preis|prijs|pris)|prix|precio|prezzo|cena|hinta|rates?|buy|sell"


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Lower-case words without accents or punctuation, so that `Load (kW)` and `load_kw` are the same."""
    text = unicodedata.normalize("NFKD", _CAMEL.sub(" ", text)).casefold()
    text = "".join(_SYMBOLS.get(letter, letter) for letter in text if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", text))


def says(text: str, pattern: str) -> bool:
    """Whether `text` holds one of the whole words or phrases that `pattern` lists."""
    return re.search(rf"\b(?:{pattern})\b", words(text)) is not None


def unit_in(text: str) -> Unit | None:
    """The unit that a header states. What stands in brackets counts first."""
    for part in (*reversed(re.findall(r"[(\[]([^()\[\]]+)", text)), text):
        unit = _unit_in(part, priced=says(text, PRICE_WORDS))
        if unit:
            return unit
    return None


def _unit_in(text: str, priced: bool) -> Unit | None:
    text = words(text)
    for pattern, short in _SPELLED:
        text = pattern.sub(short, text)
    if re.search(r"\bw (per )?m2\b", text):
        return Unit(IRRADIANCE)
    if re.search(r"\b(deg ?c|celsius|(outdoor|outside|temp|temperature) c)\b", text):
        return Unit(CELSIUS)
    found = re.findall(r"\b([km]?w)(h?)\b", text)
    if not found:
        return Unit(PRICE, 0.01) if priced and re.search(rf"\b({_CENTS})$", text) else None
    scale, energy = _SCALES[found[-1][0]], bool(found[-1][1])
    if re.search(r"\b(k?g|g?co2\w*) (per )?[km]?wh\b|\b[km]?wh? per (kwp|m2)\b", text):
        return None
    if energy and re.search(rf"\b({_CENTS}) per [km]?wh\b|\b(ct|cents?|p|pence|ore) [km]wh\b", text):
        return Unit(PRICE, 0.01 / scale)
    if re.search(rf"\b(per|{CURRENCY}) [km]?wh?\b", text) or (priced and not says(text, "rates?|buy|sell")):
        return Unit(PRICE, (0.01 if says(text, "ct|cents?|pence") else 1) / scale) if energy else None
    return Unit(KW, scale, energy)


def currency_in(text: str) -> str:
    """The code of the currency that a header names. A dollar or a crown alone may be any country's."""
    found = re.search(rf"\b(?:{CURRENCY}|pence)\b", words(text.replace("$", "")))
    return {"euro": "eur", "euros": "eur", "pence": "gbp", "kr": ""}.get(found[0], found[0]).upper() if found else ""


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else."""
    return unit_in(text) is not None and not re.search(r"[ _(]", text.strip())


def parse_unit(text: str) -> Unit:
    """The value of --unit. An energy may be followed by `counter` or `per row`."""
    unit = unit_in(text) or (Unit(PRICE, 0.01) if re.fullmatch(_CENTS, words(text)) else None)
    if unit is None:
        raise InputError(f"--unit: {text!r} is not a unit such as {UNIT_EXAMPLES}")
    return replace(unit, counter=True if says(text, "counter") else False if says(text, "per row") else None)
