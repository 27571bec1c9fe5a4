"""The [[feed]] tables: where prices and weather come from."""

import re
from pathlib import Path
from typing import Any

from edge.site.schema import Problems, Table, key, suggestion
from edge.site.values import MAX_KW, Rate, checked_name, fraction_key, rates_key
from edge.site.web import ENTITY_ID, entity_id

_PRICED = "buy sell"
_ONLINE = "url refresh_minutes"
_KEYED = "api_key api_key_file"
# For each source, the keys that it needs and those that it may have.
_KEYS = {
    "energy-charts": ("area", f"{_PRICED} {_ONLINE}"),
    "awattar": ("area", f"{_PRICED} {_ONLINE}"),
    "nordpool": ("area", f"{_PRICED} {_ONLINE} currency"),
    "entsoe": ("area", f"{_PRICED} {_ONLINE} {_KEYED}"),
    "energi-data-service": ("area", f"{_PRICED} {_ONLINE} currency network"),
    "pvpc": ("", f"buy {_ONLINE} column"),
    "amber": ("", f"{_PRICED} {_ONLINE} {_KEYED} home_id"),
    "tibber": ("", f"{_PRICED} {_ONLINE} {_KEYED} home_id column"),
    "octopus": ("tariff_code", f"{_PRICED} {_ONLINE} column"),
    "forecast-solar": ("latitude longitude tilt azimuth peak_kw", f"{_ONLINE} {_KEYED} inverter_kw"),
    "solcast": ("resource_id", f"{_ONLINE} {_KEYED} column inverter_kw"),
    "open-meteo": ("latitude longitude", f"{_ONLINE} {_KEYED} tilt azimuth peak_kw inverter_kw"),
    "file": ("path", f"{_PRICED} gives column unit"),
    "mqtt": ("topic", f"{_PRICED} gives column unit"),
    "home-assistant": ("", f"{_PRICED} gives column unit entity attribute action data refresh_minutes inverter_kw"),
}
KEYED_SOURCES = ("tibber", "solcast", "entsoe", "amber")
_UNITS = {"price": ("kWh", "MWh", "cents"), "pv_kw": ("kW", "W"), "outdoor_c": ("C",)}


def _matching(pattern: str, complaint: str) -> Any:
    def parse(raw: Any) -> Any:
        if isinstance(raw, str) and not re.fullmatch(pattern, raw):
            raise ValueError(complaint)
        return raw

    return parse


def _entities(raw: Any) -> Any:
    return [entity_id(name) for name in (raw if isinstance(raw, list) else [raw])]


class Pricing(Table):
    """What the owner pays or earns: (market * factor + markup + network_fee + tax_per_kwh) * (1 + vat)."""

    factor: float = key(1.0, low=0, high=1e5)
    markup: tuple[Rate, ...] = rates_key(0.0)
    network_fee: tuple[Rate, ...] = rates_key(0.0)
    tax_per_kwh: tuple[Rate, ...] = rates_key(0.0)
    vat: float = fraction_key(0.0)


class Feed(Table):
    source: str = key(choices=tuple(_KEYS), hint=f"use one of {', '.join(_KEYS)}")
    name: str | None = key(None, parse=checked_name)
    url: str | None = key(
        None, parse=_matching(r"https?://[^\s@?#/]+(/[^\s?#]*)?", "must be an http(s) address without login or query")
    )
    api_key: str | None = key(None, secret=True, parse=_matching(r"[!-~]+", "must be plain characters without spaces"))
    api_key_file: Path | None = None
    refresh_minutes: float | None = key(None, low=1, high=1440)

    area: str | None = key(None, parse=_matching(r"[\w-]+", 'must be a bidding zone such as "NL" or "SE3"'))
    currency: str | None = key(None, parse=_matching(r"[A-Z]{3}", 'must be a code such as "SEK"'))
    tariff_code: str | None = key(
        None, parse=_matching(r"(?i)E-[12]R-[A-Z0-9-]+-[A-P]", 'must be a code such as "E-1R-AGILE-24-10-01-C"')
    )
    home_id: str | None = None
    network: str | None = key(
        None,
        parse=_matching(
            r"(?i)radius|cerius|n1|konstant|trefor|\d{13}:.+",
            'must be Radius, Cerius, N1, Konstant, TREFOR, or a GLN and a code such as "5790000705689:DT_C_01"',
        ),
    )
    buy: Pricing | None = None
    sell: Pricing | None = None

    resource_id: str | None = None
    latitude: float | None = key(None, low=-90, high=90)
    longitude: float | None = key(None, low=-180, high=180)
    tilt: float | None = key(None, low=0, high=90, hint="give degrees: 0 is flat")
    azimuth: float | None = key(None, low=0, high=360, hint="give a compass bearing: 90 is east, 180 south")
    peak_kw: float | None = key(None, above=0, high=MAX_KW, hint="give it in kW")
    inverter_kw: float | None = key(None, above=0, high=MAX_KW, hint="give it in kW")

    path: Path | None = None
    topic: str | None = key(None, parse=_matching(r"[^+#\x00-\x1f]{1,1000}", "must be one topic, without + or #"))
    gives: str | None = key(None, choices=tuple(_UNITS))
    column: str | None = None
    unit: str | None = None

    entity: tuple[str, ...] | None = key(None, parse=_entities)
    attribute: str | None = None
    action: str | None = key(None, parse=_matching(ENTITY_ID, 'must be an action such as "tibber.get_prices"'))
    data: dict[str, Any] | None = None

    @property
    def quantities(self) -> tuple[str, ...]:
        """What the feed is a source of: "price", "pv_kw" or "outdoor_c"."""
        if self.source == "open-meteo":
            return ("pv_kw", "outdoor_c") if self.peak_kw else ("outdoor_c",)
        return ("pv_kw",) if self.source in ("forecast-solar", "solcast") else (self.gives or "price",)

    @property
    def pricings(self) -> dict[str, Pricing]:
        """The tariff's series that the feed sets. With neither table, that is the buy price as published."""
        if "price" not in self.quantities:
            return {}
        if self.source == "amber":  # which publishes both
            return {"buy": self.buy or Pricing(), "sell": self.sell or Pricing()}
        return {name: table for name, table in (("buy", self.buy), ("sell", self.sell)) if table} or {"buy": Pricing()}

    def problems(self) -> Problems:
        if self.source not in _KEYS:
            return
        needed, optional = (names.split() for names in _KEYS[self.source])
        plane = ["tilt", "azimuth", "peak_kw"]
        if self.source == "open-meteo" and any(getattr(self, name) is not None for name in plane):
            needed += plane
        for name, value in vars(self).items():
            if value is None and name in needed:
                yield name, f"missing; {self.source} needs it"
            elif value is not None and name not in ("source", "name", *needed, *optional):
                yield name, f"does not apply to {self.source}"
        yield from self._clashes()

    def _clashes(self) -> Problems:
        if self.api_key and self.api_key_file:
            yield "api_key_file", "give either api_key or api_key_file"
        if self.source in KEYED_SOURCES and not (self.api_key or self.api_key_file):
            yield "api_key", f"missing; {self.source} needs api_key or api_key_file"
        if self.source == "home-assistant" and bool(self.entity) == bool(self.action):
            yield "entity", 'give either an entity, as in entity = "sensor.electricity_price", or an action'
        if self.data and not (self.action and all(isinstance(v, str | int | float) for v in self.data.values())):
            yield "data", "needs an action, and may hold only text, numbers, true and false"
        if self.source == "awattar" and self.area and self.area.upper() not in ("AT", "DE"):
            yield "area", 'must be "AT" or "DE" for awattar'
        if self.source == "energi-data-service" and self.currency not in (None, "DKK", None if self.network else "EUR"):
            yield "currency", 'must be "DKK", or "EUR" without a network'
        if self.gives in ("pv_kw", "outdoor_c") and (self.buy or self.sell):
            yield "gives", 'must be "price" for buy or sell to apply'
        units = _UNITS.get(self.gives or "price", ())
        if self.unit and units and self.unit not in units:
            yield "unit", f"unknown unit; {suggestion(self.unit, units)}"
