"""The plan as an entity's attributes, for charts and automations."""

import json
from collections.abc import Sequence

from edge.services.status import Document
from edge.site import Site
from edge.site.zones import iso_time

VERSION = 1
_MAX_BYTES = 15_000  # the recorder warns of attributes above 16 KiB


def schedule(plan: Document, site: Site, assets: Sequence[Document] = ()) -> Document:
    """A list for each quantity, with an item for each slot. A plan too long to record loses its far end."""
    slots = plan["slots"]
    percent = {asset["name"]: 100 / asset["capacity_kwh"] for asset in assets if asset["kind"] == "battery"}
    while len(json.dumps(attributes := _columns(slots, site, percent), separators=(",", ":"))) > _MAX_BYTES and slots:
        slots = slots[: len(slots) * 9 // 10]
    return attributes


def _columns(slots: list[Document], site: Site, percent: dict[str, float]) -> Document:
    zone, first = site.site.timezone, slots[0] if slots else {}

    def rounded(value: float | None, digits: int, factor: float = 1.0) -> float | None:
        return None if value is None else round(value * factor, digits) + 0.0

    return {
        "version": VERSION,
        "start": [iso_time(slot["start_s"], zone) for slot in slots],
        "end": iso_time(slots[-1]["end_s"], zone) if slots else None,
        **{key: [rounded(slot[key], 4) for slot in slots] for key in ("buy", "sell")},
        **{key: [rounded(slot[key], 2) for slot in slots] for key in ("load_kw", "pv_kw", "grid_kw")},
        "assets_kw": {
            name: [rounded(slot["assets_kw"][name], 2) for slot in slots] for name in first.get("assets_kw", ())
        },
        "soc_percent": {
            name: [rounded(slot["stored_kwh"][name], 1, percent[name]) for slot in slots]
            for name in first.get("stored_kwh", ())
        },
    }
