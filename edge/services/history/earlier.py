"""The weeks before the history began, as far as the state store's forecasts have kept them."""

from collections.abc import Iterator, Mapping
from typing import Any

from edge.core.bill.calendar import DAY_S, Calendar
from edge.services.history.archive import QUARTER_S, Row
from edge.site import Site


def earlier_rows(tracks: Mapping[str, Any], site: Site, calendar: Calendar) -> Iterator[Row]:
    """They have load, PV and prices, but no bill."""
    load = tracks["load"]
    if load["last"] is None:
        return
    slot_s = DAY_S // load["per_day"]
    end_s = ((load["last"] + 1) * slot_s + DAY_S) // QUARTER_S * QUARTER_S
    phase_s = calendar.offset_s(end_s) % 3600
    for start_s in range(end_s - len(load["values"]) * slot_s - 2 * DAY_S, end_s, QUARTER_S):
        load_kw = _mean(load, start_s + calendar.offset_s(start_s))  # the load keeps to the clock on the wall
        if load_kw is None:
            continue
        row: Row = {"start_s": start_s, "reason": "", "seconds": QUARTER_S, "load_kwh": load_kw / 4}
        if (pv_kw := _mean(tracks["pv"], start_s + phase_s)) is not None:
            row["pv_kwh"] = pv_kw / 4
        for side in ("buy", "sell"):
            price = _mean(tracks[side], start_s + phase_s) if side in tracks else None
            if price is not None or side not in tracks:
                row[side] = calendar.price(getattr(site.tariff, side), start_s) if price is None else price
        yield row


def _mean(track: Mapping[str, Any], start_s: int) -> float | None:
    if track["last"] is None:
        return None
    values, slot_s = track["values"], DAY_S // track["per_day"]
    first = track["last"] + 1 - len(values)
    places = (time_s // slot_s - first for time_s in range(start_s, start_s + QUARTER_S, min(slot_s, QUARTER_S)))
    known = [values[place] for place in places if 0 <= place < len(values) and values[place] is not None]
    return sum(known) / len(known) if known else None
