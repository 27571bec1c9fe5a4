"""The site's batteries."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.asset import Asset
    from edge.core.bill.calendar import Calendar
    from edge.site import Site


def build(site: "Site", calendar: "Calendar") -> "list[Asset]":
    from edge.core.assets.battery.battery import Battery  # not for every reader of `kind`

    return [Battery(table, site) for table in site.battery]
