"""What the Energy dashboard's configuration says, in the layouts from before and after 2026."""

from typing import NamedTuple

from drivers.homeassistant.connection import Connection, Document, Refused

Terms = list[tuple[str, int]]  # entities or statistics, and the sign that gives each the controller's direction
_KEYS = {"grid": "grid_kw", "solar": "pv_kw", "battery": "battery_kw"}


class Dashboard(NamedTuple):
    """`counters` and `powers` are by reading key. A price is a number or an entity."""

    counters: dict[str, Terms]
    powers: dict[str, Terms]
    socs: list[str]
    prices: dict[str, float | str]


def read_dashboard(connection: Connection) -> Dashboard:
    """Empty where the dashboard has not been set up."""
    dashboard = Dashboard({}, {}, [], {})
    try:
        sources = connection.ask("energy/get_prefs")["energy_sources"]
    except Refused:
        return dashboard
    for source in sources:
        if not (key := _KEYS.get(source.get("type"))):
            continue
        sign = -1 if key == "battery_kw" else 1  # there, what comes from a battery is positive
        for flow in (source, *source.get("flow_from", ()), *source.get("flow_to", ())):
            _add(dashboard.counters, key, flow, {"stat_energy_from": sign, "stat_energy_to": -sign})
            _note_prices(dashboard.prices, flow)
        for meter in source.get("power") or [source]:
            signs = {"stat_rate": sign, "stat_rate_inverted": -sign, "stat_rate_from": sign, "stat_rate_to": -sign}
            _add(dashboard.powers, key, meter.get("power_config") or meter, signs)
        dashboard.socs.extend(filter(None, [source.get("stat_soc")]))
    return dashboard


def _add(found: dict[str, Terms], key: str, table: Document, signs: dict[str, int]) -> None:
    for name, sign in signs.items():
        if table.get(name) and (table[name], sign) not in found.get(key, ()):
            found.setdefault(key, []).append((table[name], sign))


def _note_prices(prices: dict[str, float | str], flow: Document) -> None:
    for series, ending in (("buy" if flow.get("stat_energy_from") else "sell", ""), ("sell", "_export")):
        for kind in ("entity", "number"):
            if (price := flow.get(f"{kind}_energy_price{ending}")) is not None:
                prices.setdefault(series, price)
