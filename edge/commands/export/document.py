"""The site as JSON for a board. `edge/core/exported.py` reads it."""

from typing import Any

from drivers.mqtt.link import topic_level
from edge.commands.export.devices import describe_devices
from edge.core.exported import FORMAT
from edge.site import Site
from edge.site.bindings import bindings_for
from edge.site.schema import export
from edge.site.zones import calendar_for

_DAY_S, _QUARTER_S = 86400, 900
_DAYS_BEFORE, _DAYS_AFTER = 400, 7305  # twenty years
_NOT_ON_A_BOARD: dict[str, Any] = {"feed": [], "web": None, "home_assistant": None, "restoration": None, "ocpp": None}


def board_document(site: Site, now_s: int) -> tuple[dict[str, Any], list[str]]:
    """The document, and a line for each part of the site that a board leaves out."""
    tables = export(site) | _NOT_ON_A_BOARD | {"asset_folders": list(site.asset_folders)}
    for table in tables["device"]:  # of topics, the core only asks which keys have one
        table.update(readings=list(table["readings"] or ()), setpoints=list(table["setpoints"] or ()))
    if site.forecast:
        tables["forecast"] = {"trained": site.forecast.trained._asdict()}
    devices, notes = describe_devices(site)
    notes += [f"{table}: a board has no such part" for table in _NOT_ON_A_BOARD if getattr(site, table, None)]
    if site.mqtt and (site.mqtt.password or site.mqtt.password_file or site.mqtt.tls):
        notes.append("mqtt: passwords and certificates are not exported; give them in main.py")
    provides = {device["name"]: device.get("readings", ()) for device in devices}
    changes = offset_changes(site.site.timezone, now_s - _DAYS_BEFORE * _DAY_S, now_s + _DAYS_AFTER * _DAY_S)
    document = {
        "format": FORMAT,
        "exported_s": now_s,
        "site": tables,
        "offset_starts_s": [start_s for start_s, _ in changes],
        "offsets_s": [offset_s for _, offset_s in changes],
        "devices": devices,
        "bindings": [
            {
                "asset": binding.asset,
                "devices": [name for name in binding.devices if binding.accepts(provides[name])],
                "readings": binding.family.readings,
                "setpoints": binding.family.setpoints,
            }
            for binding in bindings_for(site)
        ],
        "topic_levels": {
            "site": topic_level(site.site.name),
            "community": topic_level(site.community.name) if site.community else None,
        },
    }
    return document, notes


def offset_changes(timezone: str, from_s: int, until_s: int) -> list[tuple[int, int]]:
    """Each offset from UTC, with the time from which it holds."""
    offset_s = calendar_for(timezone).offset_s
    first_s = from_s - from_s % _DAY_S
    changes = [(first_s, offset_s(first_s))]
    for day_s in range(first_s, until_s, _DAY_S):
        if offset_s(day_s + _DAY_S) != changes[-1][1]:
            quarters_s = range(day_s, day_s + _DAY_S + 1, _QUARTER_S)
            changed_s = next(time_s for time_s in quarters_s if offset_s(time_s) != changes[-1][1])
            changes.append((changed_s, offset_s(changed_s)))
    return changes
