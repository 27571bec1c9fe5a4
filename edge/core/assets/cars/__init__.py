"""The site's cars."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.asset import Asset
    from edge.core.bill.calendar import Calendar
    from edge.site import Site


def build(site: "Site", calendar: "Calendar") -> "list[Asset]":
    """Highest priority first, which is the order in which they are offered spare power."""
    if not site.ev:
        return []
    from edge.core.assets.cars.car import Car  # not for every reader of `kind`

    cars = [Car(table, site, calendar) for table in sorted(site.ev, key=lambda table: -table.priority)]
    margins = [table.cost_margin for table in site.ev if table.cost_margin is not None]
    cars[0].cost_margin = min(margins) if margins else None
    return list(cars)
