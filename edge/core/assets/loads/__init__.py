"""Flexible loads and generators, as the controller sees them."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.asset import Asset
    from edge.core.assets.loads.load import Load
    from edge.core.bill.calendar import Calendar
    from edge.site import Site


def build(site: "Site", calendar: "Calendar") -> "list[Asset]":
    """In the order of their claims on spare power. A kind is imported only if the site has it: boards are small."""
    loads: list[Load] = []
    if site.thermal:
        from edge.core.assets.loads.thermal import Thermal

        loads += [Thermal(table, site, calendar) for table in site.thermal]
    if site.deferrable:
        from edge.core.assets.loads.deferrable import Deferrable

        loads += [Deferrable(table, site, calendar) for table in site.deferrable]
    if site.curtailable:
        from edge.core.assets.loads.curtailable import Curtailable

        loads += [Curtailable(table, site, calendar) for table in site.curtailable]
    assets: list[Asset] = []
    assets.extend(sorted(loads, key=lambda load: (-load.priority, load.name)))
    if site.generator:
        from edge.core.assets.loads.generator import Generator

        assets += [Generator(table, site) for table in sorted(site.generator, key=lambda table: table.fuel_per_kwh)]
    return assets
