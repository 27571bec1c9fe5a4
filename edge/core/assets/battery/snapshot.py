"""What the tick hands to the planner about a battery."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.assets.battery.battery import Battery


class Snapshot:
    """A battery as it stands, with the values that may change from plan to plan."""

    def __init__(self, battery: "Battery", previous_kw: float, red_used_s: float, rested_at_s: int) -> None:
        self.soc, self.reserve_soc, self.max_soc = battery.soc, battery.reserve_soc, battery.max_soc
        self.capacity_kwh, self.running_kw = battery.capacity_kwh, battery.running_kw
        self.efficiencies = (battery.charge_efficiency, battery.discharge_efficiency)
        self.charge_curve, self.hybrid_ac_kw = tuple(battery.charge_curve), battery.hybrid_ac_kw
        self.wish = battery.wish
        self.full_s = battery.full_charges.last_s if battery.full_charges else None
        self.previous_kw, self.red_used_s, self.rested_at_s = previous_kw, red_used_s, rested_at_s
