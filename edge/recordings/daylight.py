"""Whether recorded PV keeps to the sun."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib import resources
from pathlib import Path
from zoneinfo import TZPATH, ZoneInfo

import numpy as np

from drivers.files import History
from edge.site import Site

_DAY_S = 86400
_MOST_SAMPLES = 200_000
_NIGHT_SHARE = 0.02  # of the energy, within three hours of midnight
_SLACK_H = 0.75  # just short of the hour that a wrong zone makes
_WIDE_ZONE_SLACK_H = 1.5  # outside Europe a home may lie an hour from its zone's city
_REMEDY = "if its times are in another zone, give --timezone pv=ZONE, and if they are ends, --stamps pv=end"


def daylight_doubts(history: History, site: Site) -> Iterator[str]:
    rows = np.arange(0, len(history), 1 + len(history) // _MOST_SAMPLES)
    pv_kw, times_s = history.pv_kw[rows], history.start_s + (rows + 0.5) * history.step_s
    if len(history) * history.step_s < _DAY_S or not pv_kw.any():
        return
    place = _longitude(site)
    hours = (times_s / 3600 + (place[0] if place else 0) / 15 + _equation_of_time_h(times_s)) % 24
    # Dawn and dusk are the same for every roof, while the peak depends on where it faces.
    lit = np.minimum(pv_kw / (0.05 * np.percentile(pv_kw[pv_kw > 0], 95)), 1)
    late_h = _lateness_h(hours, lit)
    from_noon_h = abs((hours - (0 if place else late_h)) % 24 - 12)
    if (share := pv_kw[from_noon_h > 9].sum() / pv_kw.sum()) > _NIGHT_SHARE and not _midnight_sun(site):
        yield f"{share:.0%} of the PV comes at night; if it is the wrong column, give --column pv=NAME; {_REMEDY}"
    elif place and abs(late_h) > place[1]:
        side = "after" if late_h > 0 else "before"
        yield f"the PV's day is centred {abs(late_h):.1f} h {side} solar noon in {site.site.timezone}; {_REMEDY}"
    elif abs(jump_h := _summer_jump_h(times_s, hours, lit, site)) > _SLACK_H:
        yield (
            f"the PV's day moves by {abs(jump_h):.1f} h when the clocks change; "
            "if the file keeps to winter time or to UTC, give --timezone with that offset, such as +01:00"
        )


def _lateness_h(hours: np.ndarray, lit: np.ndarray) -> float:
    return float(np.angle((lit * np.exp(2j * np.pi * (hours - 12) / 24)).sum()) * 12 / np.pi)


def _summer_jump_h(times_s: np.ndarray, hours: np.ndarray, lit: np.ndarray, site: Site) -> float:
    days, day_of = np.unique(times_s // _DAY_S, return_inverse=True)
    zone = ZoneInfo(site.site.timezone)
    summer = np.array([bool(datetime.fromtimestamp(day * _DAY_S, UTC).astimezone(zone).dst()) for day in days])
    halves = (summer[day_of], ~summer[day_of])
    if any(len(np.unique(day_of[half & (lit > 0)])) < 7 for half in halves):
        return 0
    in_summer_h, in_winter_h = (_lateness_h(hours[half], lit[half]) for half in halves)
    return (in_summer_h - in_winter_h + 12) % 24 - 12


def _equation_of_time_h(times_s: np.ndarray) -> np.ndarray:
    """How far a sundial is ahead of a clock."""
    angle = 2 * np.pi * (times_s / _DAY_S % 365.2422 - 80) / 365.2422
    return np.asarray(9.87 * np.sin(2 * angle) - 7.53 * np.cos(angle) - 1.5 * np.sin(angle)) / 60


def _midnight_sun(site: Site) -> bool:
    return any(abs(feed.latitude or 0) > 66 for feed in site.feed)


def _longitude(site: Site) -> tuple[float, float] | None:
    """With the slack that it calls for: a weather feed's, or else that of the city which names the site's zone."""
    for feed in site.feed:
        if feed.longitude is not None:
            return feed.longitude, _SLACK_H
    name = site.site.timezone
    if city := re.search(rf"([-+]\d{{3}})(\d\d)\d*\t{re.escape(name)}\s", _zone_table()):
        degrees = int(city[1]) + int(city[1][0] + city[2]) / 60
        return degrees, _SLACK_H if name.startswith("Europe/") else _WIDE_ZONE_SLACK_H
    return None


def _zone_table() -> str:
    for path in (Path(folder, "zone.tab") for folder in TZPATH):
        if path.is_file():
            return path.read_text("utf-8")
    try:
        return resources.files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8")
    except (ImportError, OSError):
        return ""
