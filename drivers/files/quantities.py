"""Tells from a channel's name what it measures."""

import re
from collections.abc import Sequence

from drivers.files.channels import Channel
from drivers.files.units import CELSIUS, KW, PRICE, PRICE_WORDS, says, words

UNITS = {  # of each quantity that a history can be built from
    "load": KW, "pv": KW, "import": KW, "export": KW, "grid": KW, "charge": KW, "discharge": KW,
    "buy": PRICE, "sell": PRICE, "outdoor": CELSIUS, "pv_forecast": KW,
}  # fmt: skip
OWN_NAMES = {
    "load kw": "load", "pv kw": "pv", "buy": "buy", "sell": "sell", "outdoor c": "outdoor",
    "pv forecast kw": "pv_forecast",
}  # fmt: skip

_EXPORT = (
    r"export\w*|returned|inject\w*|terug\w*|feed ?in|\w*einspeis\w*|eingespeist\w*|(?:to|into) (?:the )?grid|sold|sell"
    r"|2 [78] \d"
)
_POWERS = {  # the first that fits
    "": r"gas|water|reactive|self|direct\w*|direkt\w*|eigen\w*|autocons\w*|forecast|curtailed|cost|ev|car|m[ia][nx]",
    "discharge": r"discharg\w*|\w*entlad\w*|from (?:the )?battery",
    "charge": r"charg\w*|\w*ladung|battery|batterie\w*",
    "export": _EXPORT,
    "import": r"import\w*|offtake|afname|\w*bezug|\w*bezogen\w*|from (?:the )?grid|purchased?|bought|levering"
    r"|prelevement|soutirage|grid consumption|1 [78] \d|dutch users",
    "pv": r"pv\w*|solar\w*|produ[ckz]\w*|generat\w*|yield|\w*erzeug\w*|\w*ertrag|opwek\w*|opbrengst",
    "grid": r"grid|net|netz",
    "load": r"load|consum\w*|usage|\w*verbrauch|\w*verbruik|consomm\w*|forbru[gk]|forbrukning|demand|house",
}
_REGISTER = re.compile(
    r"\b(?:[lt]?\d|[abc]|day|night|dag|nacht|jour|nuit|low|normal|high|laag|normaal|dal|piek|off|peak|ht|nt|hp|hc)\b"
)


def quantity_of(channel: Channel) -> str | None:
    """One of UNITS; "" for something else, such as gas; None where the name does not say."""
    name, gives = channel.name, channel.unit.gives if channel.unit else None
    if not channel.numeric:
        return ""
    if gives == PRICE or (gives is None and says(name, PRICE_WORDS)):
        return "sell" if says(name, _EXPORT) else "buy"
    if gives == CELSIUS:
        return "" if says(name, r"indoor|inside|room|water|battery|cell|module|panel|inverter") else "outdoor"
    if gives not in (KW, None):
        return ""
    return next((quantity for quantity, pattern in _POWERS.items() if says(name, pattern)), None)


def are_registers(channels: Sequence[Channel]) -> bool:
    """Whether the names differ only by tariff or by phase, so that the channels add up to one flow."""
    if any(channel.label.startswith("block ") or (channel.unit and channel.unit.gives != KW) for channel in channels):
        return False
    if any(says(channel.name, r"(?:[12] [78] 0|column \d+|home|house \d+)") for channel in channels):
        return False
    phases = len(channels) == 3 and all(says(channel.name, "l[123]|[abc]|phase [123]") for channel in channels)
    if not phases and not all(map(quantity_of, channels)):
        return False
    stems = {" ".join(_REGISTER.sub("", words(channel.name)).split()) for channel in channels}
    return len(stems) == 1 and not stems & {words(channel.name) for channel in channels}
