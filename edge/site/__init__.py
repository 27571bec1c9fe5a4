"""The site file."""

from pathlib import Path
from types import GenericAlias
from typing import Any

from edge.site.broker import NEEDS_BROKER, Broker
from edge.site.cars import Ev
from edge.site.community import Community
from edge.site.devices import Device
from edge.site.feedback import Feedback
from edge.site.feeds import Feed
from edge.site.forecast import Forecast
from edge.site.home import Battery, Control, Grid, Identity, Pv, Shaping
from edge.site.island import Island
from edge.site.kinds import ASSET_TABLES, KINDS
from edge.site.loads import Curtailable, Deferrable, Generator, Thermal
from edge.site.ocpp import Ocpp, charger_problems
from edge.site.restoration import Restoration
from edge.site.schema import Problems, Table, build, read_toml
from edge.site.tariff import Tariff, spread_holidays
from edge.site.web import HomeAssistant, Web

__all__ = ["ASSET_TABLES", "Site", "load_site"]


class Site(Table):
    site: Identity = Identity()
    control: Control = Control()
    grid: Grid = Grid()
    shaping: Shaping = Shaping()
    tariff: Tariff = Tariff()
    pv: Pv | None = None
    battery: tuple[Battery, ...] = ()
    ev: tuple[Ev, ...] = ()
    thermal: tuple[Thermal, ...] = ()
    deferrable: tuple[Deferrable, ...] = ()
    curtailable: tuple[Curtailable, ...] = ()
    generator: tuple[Generator, ...] = ()
    forecast: Forecast | None = None
    island: Island = Island()
    feedback: Feedback | None = None
    device: tuple[Device, ...] = ()
    feed: tuple[Feed, ...] = ()
    mqtt: Broker | None = None
    ocpp: Ocpp | None = None
    community: Community | None = None
    restoration: Restoration | None = None
    web: Web | None = None
    home_assistant: HomeAssistant | None = None

    @classmethod
    def prepared(cls, raw: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """A kind of asset gets its table without being named above, which only serves the type checker."""
        further = {name: GenericAlias(tuple, (table, ...)) for name, table in _FURTHER_TABLES.items()}
        return type("Site", (cls,), {"__annotations__": further}) if further else cls, raw

    @property
    def asset_folders(self) -> tuple[str, ...]:
        """Of the kinds that it has, in the order of their claims on spare power."""
        return tuple(kind.folder for kind in KINDS[::-1] if any(getattr(self, name) for name in kind.tables))

    def __post_init__(self) -> None:
        if isinstance(self.tariff, Tariff) and self.tariff.holidays:
            spread_holidays((self.tariff, self.feed, self.community), self.tariff.holidays)
        if isinstance(self.ocpp, Ocpp) and isinstance(self.device, tuple):  # else the reader has complained
            object.__setattr__(self, "device", tuple(map(self.ocpp.completed, self.device)))

    def problems(self) -> Problems:
        for tables in (ASSET_TABLES, ("device",)):
            seen = set()
            for table in tables:
                for number, entry in enumerate(getattr(self, table), 1):
                    if entry.name in seen:
                        yield f"{table}[{number}].name", f"{entry.name!r} is used twice; give each its own name"
                    seen.add(entry.name)
        yield from charger_problems(self.ocpp, self.device)
        hybrids = [battery.name for battery in self.battery if battery.hybrid_ac_kw]
        for number, array in enumerate(self.pv.array if self.pv else (), 1):
            if array.battery is not None and array.battery not in hybrids:
                yield f"pv.array[{number}].battery", f"{array.battery!r} is no [[battery]] with a hybrid_ac_kw"
        for table in ("community", "restoration"):
            if getattr(self, table) and not self.mqtt:
                yield table, NEEDS_BROKER
        if not (self.home_assistant and self.home_assistant.url):
            if self.home_assistant and not self.mqtt:
                yield "home_assistant", f"give url and token_file, or else it {NEEDS_BROKER}"
            for table, kind in (("device", "profile"), ("feed", "source")):
                for number, entry in enumerate(getattr(self, table), 1):
                    if getattr(entry, kind) == "home-assistant":
                        yield f"{table}[{number}]", "needs a [home_assistant] table with url and token_file"


_FURTHER_TABLES = {name: table for name, table in ASSET_TABLES.items() if name not in Site.__annotations__}
for _name in _FURTHER_TABLES:
    setattr(Site, _name, ())


def load_site(path: str | Path) -> Site:
    """Read and validate a site file. Raises InputError listing every problem."""
    document = read_toml(Path(path))
    control = document.setdefault("control", {})
    if isinstance(control, dict):
        control.setdefault("state_dir", "state")  # so that the default lies beside the file too
    return build(Site, document, Path(path))
