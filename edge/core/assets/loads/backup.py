"""What the batteries could do in this tick. Loads and generators decide before them, so they have to estimate it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.state import Tick
    from edge.site import Site


class Backup:
    def __init__(self, site: "Site", tick: "Tick") -> None:
        self._batteries = []
        for table in site.battery if tick.policy != "none" else ():
            soc = tick.readings.assets.get(table.name, {}).get("soc")
            if soc is not None:
                self._batteries.append((table, max(soc - table.min_soc, 0.0), max(table.max_soc - soc, 0.0)))

    def supply_kw(self, hours: float) -> float:
        """The most that they can give for that long."""
        return sum(
            min(table.discharge_kw, held * table.capacity_kwh * table.discharge_efficiency / hours)
            for table, held, _ in self._batteries
        )

    def room_kw(self, hours: float) -> float:
        """The most that they can take for that long."""
        return sum(
            min(table.charge_kw, room * table.capacity_kwh / table.charge_efficiency / hours)
            for table, _, room in self._batteries
        )

    def fullness(self) -> "float | None":
        """The share of their usable energy that is left; None without any."""
        usable_kwh = sum((held + room) * table.capacity_kwh for table, held, room in self._batteries)
        return sum(held * table.capacity_kwh for table, held, _ in self._batteries) / usable_kwh if usable_kwh else None
