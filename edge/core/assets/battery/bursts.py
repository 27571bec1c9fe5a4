"""The time that a battery spends in its red zone, above its continuous rating."""

from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.state import Tick
    from edge.site.home import RedZone


class RedTimer:
    """How long the present burst above the continuous rating has lasted, and when the rest after it ends."""

    def __init__(self, zone: "RedZone") -> None:
        self.zone, self.used_s, self.rested_at_s = zone, 0.0, 0

    def ratings_kw(self, tick: "Tick", charge_kw: float, discharge_kw: float) -> "tuple[float, float]":
        zone = self.zone
        if not self.used_s and tick.time_s < self.rested_at_s:
            return charge_kw, discharge_kw
        duty = clamp((zone.max_on_minutes * 60 - self.used_s) / (tick.hours * 3600), 0.0, 1.0)
        return (
            charge_kw + duty * max(zone.charge_kw - charge_kw, 0.0),
            discharge_kw + duty * max(zone.discharge_kw - discharge_kw, 0.0),
        )

    def record(self, tick: "Tick", in_zone: bool) -> None:
        self.used_s = self.used_s + tick.hours * 3600 if in_zone else 0.0
        if in_zone:
            self.rested_at_s = tick.time_s + round(tick.hours * 3600 + self.zone.cooldown_minutes * 60)
