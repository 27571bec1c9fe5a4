"""Reads what `gridling export` writes, for a board that has neither TOML nor time zones."""

from edge.core.bill.calendar import Calendar

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FORMAT = 1


class Record:
    """Stands in for a table of the site file, whose keys were checked and filled in before the export."""

    # Keys that an export of an earlier release lacks.
    asset_folders = ("loads", "cars", "battery")
    above = array = block = charge_curve = dates = holidays = steps = ()
    away_c = billing_minutes = forecast = full_every_days = hybrid_ac_kw = island = None
    running_kw = standing_per_day = standing_per_month = 0.0
    learn, mean_of = True, 1

    def __init__(self, values: "dict[str, Any]") -> None:
        while values:  # emptied as it goes, so that a small heap never holds the site twice
            name, value = values.popitem()
            setattr(self, name, _converted(value))

    def __getattr__(self, name: str) -> "Any":
        raise AttributeError(f"the exported site has no {name}; export it again with this release of gridling")


def _converted(value: "Any") -> "Any":
    if isinstance(value, dict):
        return Record(value)
    return tuple(_converted(item) for item in value) if isinstance(value, list) else value


def site_from(document: "Any") -> "tuple[Any, Calendar]":
    """The site, which is taken out of `document`, and its calendar. Raises ValueError for anything but an export."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError("not a site that this release of `gridling export` wrote")
    starts_s, offsets_s = document["offset_starts_s"], document["offsets_s"]

    def offset_s(time_s: int) -> int:
        """The first offset holds before the list, and the last after it."""
        low, high = 0, len(starts_s)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if starts_s[middle] <= time_s else (low, middle)
        return offsets_s[low]

    return Record(document.pop("site")), Calendar(offset_s)
