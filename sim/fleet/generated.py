"""A generated street, for the demo, tests and benchmarks."""

import dataclasses

from edge.site import Site
from edge.site.home import Battery, Control, Identity, Pv
from sim.fleet.community import Member
from sim.generated.synthetic import generated_home


def generated_member(number: int, days: int, slot_minutes: int = 15, horizon_hours: float = 48.0) -> Member:
    """Homes differ in habits, roof and battery, and share their prices."""
    peak_kw, capacity_kwh = 1.5 + number * 7 % 5 * 0.75, (7.0, 10.0, 13.5)[number % 3]
    history, first = (generated_home(days, slot_minutes * 60, seed, peak_kw) for seed in (number, 0))
    site = Site(
        site=Identity(name=f"home-{number + 1}", timezone="Europe/Amsterdam", currency="EUR"),
        control=Control(slot_minutes=slot_minutes, horizon_hours=horizon_hours),
        pv=Pv(peak_kw=peak_kw, curtailable=True),
        battery=(Battery(capacity_kwh=capacity_kwh, charge_kw=5.0, discharge_kw=5.0),),
    )
    return Member(site, dataclasses.replace(history, buy=first.buy, sell=first.sell), [])
