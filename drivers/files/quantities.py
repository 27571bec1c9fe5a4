"""Tells from a channel's name what it measures."""

import re
from collections.abc import Sequence
from dataclasses import replace

from drivers.files.channels import Channel
from drivers.files.units import CELSIUS, KW, PRICE, PRICE_WORDS, Unit, says, words
from drivers.files.vocabulary import ends_named, flow_named, says_export

UNITS = {  # of each quantity that a history can be built from
    "load": KW, "pv": KW, "import": KW, "export": KW, "grid": KW, "charge": KW, "discharge": KW,
    "buy": PRICE, "sell": PRICE, "outdoor": CELSIUS, "pv_forecast": KW, "battery": KW, "wholesale": PRICE,
}  # fmt: skip
OWN_NAMES = {
    "load kw": "load", "pv kw": "pv", "buy": "buy", "sell": "sell", "outdoor c": "outdoor",
    "pv forecast kw": "pv_forecast",
}  # fmt: skip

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
        return "" if says(name, "gas") else "sell" if says_export(name) else "buy"
    if gives == CELSIUS:
        return "" if says(name, r"indoor|inside|room|water|battery|cell|module|panel|inverter") else "outdoor"
    if gives not in (KW, None) or "%" in name:
        return ""
    return flow_named(name)


def parts_of(quantity: str, channels: Sequence[Channel]) -> list[Channel]:
    """Where a file gives the flows between sun, grid, battery and home, those that add up to a quantity."""
    powers = (channel for channel in channels if channel.unit is None or channel.unit.gives == KW)
    flows = [(channel, ends) for channel in powers if (ends := ends_named(channel.name))]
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
