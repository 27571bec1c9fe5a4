"""The report on a community: its feeder with and without coordination."""

import datetime
import zoneinfo

import numpy as np

from sim.fleet.street import Street
from sim.reports.page import TONES, Page, figure

COMPARED = {
    "cost": "Cost",
    "stored_kwh": "Left stored, kWh",
    "peak_import_kw": "Highest import, kW",
    "peak_export_kw": "Highest export, kW",
    "hours_over_limit": "Hours over a limit",
    "kwh_over_limit": "kWh over a limit",
}
_TOGETHER, _ALONE, _LIMIT = TONES["accent"], TONES["solar"], TONES["bad"]


def street_report(together: Street, alone: Street) -> Page:
    page, summaries = (
        Page(f"{together.table.name}: {len(together.homes)} members"),
        (together.summary(), alone.summary()),
    )
    page.text(
        f"{summaries[0]['days']:.1f} days under the policy {together.policy}. Alone, each home plans for its own "
        f"tariff and ignores the others. Together, they agreed in a median of {summaries[0]['rounds_median']:g} "
        f"rounds, over {summaries[0]['messages']:,} messages."
    )
    page.table(
        ["", "Together", "Alone"], [[label, *(f"{s[key]:.2f}" for s in summaries)] for key, label in COMPARED.items()]
    )
    page.heading("The feeder")
    _plot(page, together, alone)
    page.heading("Each member's cost")
    names = summaries[0]["members"]
    page.table(
        ["Member", "Together", "Alone"],
        [[name, *(f"{s['members'][name]['cost']:.2f}" for s in summaries)] for name in names],
    )
    return page


def _plot(page: Page, together: Street, alone: Street) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    first, table = together.homes[0].test, together.table
    zone = zoneinfo.ZoneInfo(first.site.site.timezone)
    times = [datetime.datetime.fromtimestamp(first.time_s(row), zone) for row in (*together.rows, together.rows.stop)]
    drawing, (feeder, stored) = figure(2, 3.0)
    for street, label, colour in ((alone, "alone", _ALONE), (together, "together", _TOGETHER)):
        feeder.step(times, np.pad(street.feeder_kw(), (0, 1), "edge"), where="post", label=label, color=colour)
        stored.plot(
            times[1:], np.sum([home.test.trace()["battery_kwh"] for home in street.homes], axis=0), color=colour
        )
    for sign, limit_kw, label in ((1, table.import_limit_kw, "import"), (-1, table.export_limit_kw, "export")):
        if limit_kw is not None:
            feeder.axhline(sign * limit_kw, color=_LIMIT, linestyle="--", linewidth=1, label=f"{label} limit")
    feeder.set_ylabel("Import, kW")
    feeder.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    stored.set_ylabel("In all batteries, kWh")
    locator = AutoDateLocator(tz=zone)
    stored.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=zone))
    page.plot(drawing)
