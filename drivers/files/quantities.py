"""Tells from a channel's name what it measures."""

import re
from collections.abc import Sequence
from dataclasses import replace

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
_BATTERY = r"\w*batter[iy]\w*|bateri[ae]|batt?|\w*speicher|akku\w*|\w*accu|accumulo|powerwall|storage|magazyn\w*"
_GRID = r"grid|net|netz|stromnetz|reseau|red|rede|rete|nat|natet|nett|nettet|verkko|siec|sieci|sit"
_HOME = r"load|house|household|home|consumers?|haus|haushalt|huis|woning|maison|casa|hogar|vivienda|hus|huset|dom"
_USE = (
    r"consum\w*|usage|used?|demand|\w*verbrauch|\w*verbruik|conso|consomm\w*|\w*forbru[gk]|\w*forbrukning|anvandning"
    r"|\w*kulutus|zuzycie|spotreba"
)
_SUN = r"pv\w*|solar\w*|zon\w*panelen|zon|solaire|[pf]h?oto[vw]olta\w*|fve?|sol|solcell\w*|solel|aurinko\w*"
_ARTICLE = "(?: (?:the|der|die|dem|das|de|het|la|le))?"
_TO = f"(?:to|into|in|ins|zum|zur|naar|vers|a|al|alla|till?){_ARTICLE}"
_OUT_OF = f"(?:from|aus|vom|uit|van|depuis|desde|dalla|fran|fra|z|ze){_ARTICLE}"
_EXPORT = (
    rf"export\w*|returned|received|surplus|sold|sell|feed ?in|{_TO} (?:{_GRID})|grid (?:return|feed)|2 [789] \d"
    r"|\w*einspeis\w*|eingespeist\w*|uberschuss|terug\w*|invoeding|inject\w*|vertid[ao]s?|excedente?s?|vendu\w*|vente"
    r"|inyec\w*|injec[ac]\w*|injetad[ao]|immess[ao]|immission[ei]|cedut[ao]|eksport\w*|salg|solgt|sald|inmatning"
    r"|myynti|oddan\w+|dodavka|pretok\w*"
)
_POWERS = {  # the first that fits
    "": r"gas|water|reactiv[ea]|reaktiv|reattiva|blind\w*|self|direct\w*|direkt\w*|eigen\w*|autocons\w*|egen\w*"
    r"|forecast|prognose|curtailed|costs?|charges|ev|car|vehicle|wallbox|charger|diverter|heat ?pump|warmepumpe"
    r"|warmtepomp|m[ia][nx]|soc|remaining|ladezustand|voltage|frequency|temperature|generator|services"
    rf"|(?:{_USE}) {_OUT_OF} (?:{_SUN})|^(?:{_SUN}) (?:{_USE})|^battery kwh",
    "discharge": rf"discharg\w*|\w*entlad\w*|{_OUT_OF} (?:{_BATTERY})"
    r"|battery out"
    r"|ontla[ad]\w*|decharg\w*|descarga\w*|scaric\w*|urladd\w*|utlad\w*|aflad\w*|rozladow\w*|vybij\w*|purku",
    "charge": rf"charg\w*|\w*ladung|\w*geladen|{_TO} (?:{_BATTERY})|battery in|oplad\w*|ladd\w*|lading|ladowanie"
    rf"|nabij\w*|lataus|(?=.*\b(?:{_BATTERY})\b).*\b(?:laden|carga\w*|carica\w*)",
    "battery": _BATTERY,
    "export": _EXPORT,
    "import": rf"import\w*|offtake|delivered|purchased?|bought|{_OUT_OF} (?:{_GRID})|grid (?:consumption|usage)"
    r"|1 [789] \d|\w*bezug|\w*bezogen\w*|\w*afname|levering|geleverd|preli?ev\w*|soutir\w*|achat|compra\w*"
    r"|acquistat[ao]|kopt|kob|kobt|kjop|kjopt|uttag|osto|pobran\w+|pobor|odber",
    "pv": rf"{_SUN}|produ[ckzt]\w*|generat\w*|yield|\w*erzeug\w*|\w*ertrag|opwek\w*|opgewekt|opbrengst"
    r"|genera[cdz]\w*|geracao|prodott[ao]|solproduk\w*|tuotanto|vyroba",
    "grid": _GRID,
    "load": f"{_HOME}|{_USE}",
}
# Of a flow such as "PV to battery": the quantity that it is part of where it starts, and where it ends.
_PLACES = {_SUN: ("pv", ""), _GRID: ("import", "export"), _BATTERY: ("discharge", "charge"), _HOME: ("", "load")}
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


def parts_of(quantity: str, channels: Sequence[Channel]) -> list[Channel]:
    """Where a file gives the flows between sun, grid, battery and home, those that add up to a quantity."""
    flows = [
        (channel, (gives, takes))
        for channel in channels
        if (channel.unit is None or channel.unit.gives == KW) and says(channel.name, _TO)
        for origin, (gives, _) in _PLACES.items()
        for target, (_, takes) in _PLACES.items()
        if says(channel.name, f"(?:{origin}) {_TO} (?:{target})")
    ]
    if not any(ends == ("import", "load") for _, ends in flows):
        return []
    return [replace(channel, quantity=quantity, part_of="flows") for channel, ends in flows if quantity in ends]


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
