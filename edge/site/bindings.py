"""Which device serves which asset, and which values pass between them."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, NamedTuple

from drivers.errors import InputError
from edge.site.broker import NEEDS_BROKER
from edge.site.kinds import tables_of
from edge.site.schema import Problems, suggestion

if TYPE_CHECKING:
    from edge.site import Site


class Family(NamedTuple):
    """Assets that look alike to a driver, and their keys. The first reading is the power."""

    noun: str
    tables: tuple[str, ...]
    readings: tuple[str, ...]
    setpoints: tuple[str, ...]


BATTERIES = Family(
    "battery",
    tables_of("battery"),
    ("battery_kw", "battery_kvar", "soc", "charge_limit_kw", "discharge_limit_kw"),
    (
        "battery_kw",
        "battery_low_kw",
        "battery_high_kw",
        "battery_following",
        "battery_untaken_kw",
        "battery_kvar",
        "grid_kw",
    ),
)
CHARGERS = Family(
    "charger",
    tables_of("charger"),
    ("ev_kw", "plugged", "charging", "ev_kwh", "ev_soc", "ev_l1_a", "ev_l2_a", "ev_l3_a"),
    ("ev_current_a", "ev_phases"),
)
LOADS = Family(
    "load or generator",
    tables_of("load"),
    ("power_kw", "on", "temperature_c"),
    ("on", "power_kw"),
)
FAMILIES = (BATTERIES, CHARGERS, LOADS)
_NOT_A_LOAD = {"grid_kw", "pv_kw", *BATTERIES.readings, *CHARGERS.readings}


class Binding(NamedTuple):
    asset: str
    family: Family
    devices: tuple[str, ...]  # that may serve it, in the file's order
    named: bool  # by `binds`, and not for want of another asset of its family

    def accepts(self, provides: Collection[str]) -> bool:
        """An inverter has a temperature too, but not the water heater's."""
        return self.named or self.family is not LOADS or _NOT_A_LOAD.isdisjoint(provides)


def bindings_for(site: "Site") -> list[Binding]:
    """An asset is served by the devices that name it. If none does and it is alone of its family, by any other."""
    unbound = tuple(device.name for device in site.device if not device.binds)
    bindings = []
    for family in FAMILIES:
        names = [name for _, name in _assets(site, family)]
        for name in names:
            named = tuple(device.name for device in site.device if name in device.binds)
            bindings.append(Binding(name, family, named or (unbound if len(names) == 1 else ()), bool(named)))
    return bindings


def require_bound(site: "Site", path: str) -> None:
    """Only a running controller needs this; plans and backtests have no use for devices."""
    if problems := [f"{place}: {message}" for place, message in binding_problems(site)]:
        raise InputError("\n  ".join([f"{path}:", *problems]))


def tick_warnings(site: "Site") -> Iterator[str]:
    for device in site.device:
        steered = getattr(device.load_profile().layout, "controls", ())
        if steered and site.control.tick_seconds > (longest_s := device.longest_tick_s()):
            yield f"control.tick_seconds: {device.name} may drop its order between ticks; use {longest_s:g} or less"


def binding_problems(site: "Site") -> Problems:
    if not site.mqtt:
        yield from ((f"feed[{n}]", NEEDS_BROKER) for n, feed in enumerate(site.feed, 1) if feed.source == "mqtt")
        yield from ((f"device[{n}]", NEEDS_BROKER) for n, it in enumerate(site.device, 1) if it.profile == "mqtt")
    if site.feedback and not site.battery:
        yield "feedback", "needs a [[battery]] to steer"
    families = {name: family for family in FAMILIES for _, name in _assets(site, family)}
    for number, device in enumerate(site.device, 1):
        for index, name in enumerate(device.binds):
            if name not in families:
                hint = suggestion(name, families) if families else "the site has no battery, car or load"
                yield f"device[{number}].binds", f"nothing is named {name!r:.60}; {hint}"
            elif any(families.get(other) is families[name] and other != name for other in device.binds[:index]):
                yield f"device[{number}].binds", f"one device can serve only one {families[name].noun}"
    bound = {name for device in site.device for name in device.binds}
    for family in FAMILIES if site.device else ():
        assets = list(_assets(site, family))
        for place, name in assets if len(assets) > 1 else ():
            if name not in bound:
                yield place, f'there is more than one {family.noun}, so add binds = "{name}" to its [[device]]'


def _assets(site: "Site", family: Family) -> Iterator[tuple[str, str]]:
    """The place in the file and the name of each."""
    for table in family.tables:
        for number, entry in enumerate(getattr(site, table), 1):
            yield f"{table}[{number}]", entry.name
