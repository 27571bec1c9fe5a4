"""Tells from a channel's name what it measures."""

import re
from collections.abc import Sequence

from drivers.files.channels import Channel
from drivers.files.units import CELSIUS, KW, PRICE, PRICE_WORDS, Unit, says, words

UNITS = {  # of each quantity that a history can be built from
    "load": KW, "pv": KW, "import": KW, "export": KW, "grid": KW, "charge": KW, "discharge": KW,
    "buy": PRICE, "sell": PRICE, "outdoor": CELSIUS, "pv_forecast": KW, "battery": KW, "wholesale": PRICE,
}  # fmt: skip
OWN_NAMES = {
    "load kw": "load", "pv kw": "pv", "buy": "buy", "sell": "sell", "outdoor c": "outdoor",
    "pv forecast kw": "pv_forecast",
}  # fmt: skip

# Without accents, as `words` leaves them: English, German, Dutch, French, Spanish, Portuguese, Italian, the Nordic
# languages, Polish and Czech.
_BATTERY = r"batter[iy]\w*|bateri[ae]|\w*speicher|akku\w*|accu|accumulo|powerwall|storage|magazyn\w*"
_GRID = r"grid|net|netz|reseau|red|rede|rete|nat|natet|nett|nettet|verkko|siec|sit"
_EXPORT = (
    r"export\w*|returned|received|surplus|sold|sell|feed ?in|(?:to|into) (?:the )?grid|grid return|2 [789] \d"
    r"|\w*einspeis\w*|eingespeist\w*|uberschuss|ins netz|terug\w*|invoeding|inject\w*|vertid[ao]|excedente?s?"
    r"|inyec\w*|injec[ac]\w*|injetad[ao]|immess[ao]|immissione|cedut[ao]|eksport\w*|salg|solgt|sald|inmatning"
    r"|myynti|oddan\w+|dodavka|pretok\w*"
)
_POWERS = {  # the first that fits
    "": r"gas|water|reactiv[ea]|reaktiv|blind\w*|self|direct\w*|direkt\w*|eigen\w*|autocons\w*|egen\w*|forecast"
    r"|prognose|curtailed|costs?|ev|car|vehicle|wallbox|charger|diverter|m[ia][nx]|soc|remaining|ladezustand|voltage"
    r"|frequency|temperature|^battery kwh",
    "discharge": rf"discharg\w*|\w*entlad\w*|(?:from|aus|uit) (?:the |der |dem |de )?(?:{_BATTERY})|battery out"
    r"|ontla[ad]\w*|decharg\w*|descarga\w*|scaric\w*|urladd\w*|utlad\w*|aflad\w*|rozladow\w*|vybij\w*",
    "charge": rf"charg\w*|\w*ladung|\w*geladen|(?:to|into|in die|naar) (?:the |de )?(?:{_BATTERY})|battery in"
    rf"|oplad\w*|ladd\w*|lading|ladowanie|nabij\w*|(?=.*\b(?:{_BATTERY})\b).*\b(?:laden|carga\w*|carica\w*)",
    "battery": _BATTERY,
    "export": _EXPORT,
    "import": r"import\w*|offtake|delivered|purchased?|bought|from (?:the )?grid|grid consumption|1 [789] \d"
    r"|\w*bezug|\w*bezogen\w*|aus dem netz|afname|levering|prelev\w*|soutir\w*|achat|compra\w*|prelievo"
    r"|acquistat[ao]|kopt|kob|kobt|kjop|kjopt|uttag|osto|pobran\w+|pobor|odber",
    "pv": r"pv\w*|solar\w*|produ[ckz]\w*|generat\w*|yield|\w*erzeug\w*|\w*ertrag|opwek\w*|opgewekt|opbrengst"
    r"|zon\w*panelen|zon|solaire|[pf]h?otovolta\w*|fv|genera[cdz]\w*|geracao|prodott[ao]|sol"
    r"|solcell\w*|solproduk\w*|tuotanto|vyroba",
    "grid": _GRID,
    "load": r"load|consum\w*|usage|demand|house|household|home|\w*verbrauch|haus|haushalt|\w*verbruik|huis"
    r"|consomm\w*|maison|casa|hogar|\w*forbru[gk]|\w*forbrukning|kulutus|zuzycie|spotreba",
}
_MARKET = r"spot\w*|day ahead|wholesale|market\w*|epex\w*|nord ?pool|borse\w*|grosshandel\w*|marginal"
_REGISTER = re.compile(
    r"\b(?:[lt]?\d|[abc]|day|night|dag|nacht|jour|nuit|low|normal|high|laag|hoog|normaal|dal|piek|off|peak|ht|nt|hp|hc"
    r"|hochtarif|niedertarif)\b"
)


def quantity_of(channel: Channel) -> str | None:
    """One of UNITS; "" for something else, such as gas; None where the name does not say."""
    name, gives = channel.name, channel.unit.gives if channel.unit else None
    if not channel.numeric:
        return ""
    if channel.quantity is not None:
        return channel.quantity
    if gives == PRICE or (gives is None and says(name, PRICE_WORDS)):
        return "" if says(name, "gas") else "sell" if says(name, _EXPORT) else "buy"
    if gives == CELSIUS:
        return "" if says(name, r"indoor|inside|room|water|battery|cell|module|panel|inverter") else "outdoor"
    if gives not in (KW, None) or "%" in name:
        return ""
    return next((quantity for quantity, pattern in _POWERS.items() if says(name, pattern)), None)


def is_market_price(channel: Channel, unit: Unit | None) -> bool:
    """No home is billed by the MWh."""
    priced = unit is not None and unit.gives == PRICE
    return channel.market or (unit is not None and priced and (unit.scale == 1e-3 or says(channel.name, _MARKET)))


def are_registers(channels: Sequence[Channel]) -> bool:
    """Whether the names differ only by tariff or by phase, so that the channels add up to one flow."""
    if channels[0].part_of and len({(channel.part_of, channel.quantity) for channel in channels}) == 1:
        return True
    if any(channel.label.startswith("block ") or (channel.unit and channel.unit.gives != KW) for channel in channels):
        return False
    if any(says(channel.name, r"(?:[12] [78] 0|column \d+|home|house \d+)") for channel in channels):
        return False
    phases = len(channels) == 3 and all(says(channel.name, "l[123]|[abc]|phase [123]") for channel in channels)
    if not phases and not all(map(quantity_of, channels)):
        return False
    stems = {" ".join(_REGISTER.sub("", words(channel.name)).split()) for channel in channels}
    return len(stems) == 1 and not stems & {words(channel.name) for channel in channels}
