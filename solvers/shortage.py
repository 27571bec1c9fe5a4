"""How much energy an island will lack, for each level at which its storage might begin."""

from solvers.arrays import clip, column, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.models.storage import Storage

_STEPS = 40


class Shortage:
    """Storing every surplus and covering every deficit leaves the least unserved, so no program need be solved.

    `net_kw` has a row for each scenario, and `weights` their chances. `lasting` is the chance, for each slot, that the
    outage reaches it. Whatever is left after the last slot counts as needed.
    """

    def __init__(self, storage: "Storage", net_kw: "Array", weights: "Array", hours: "Array", lasting: "Array") -> None:
        usable_kwh = storage.high_kwh - storage.low_kwh
        self.step_kwh = usable_kwh / _STEPS
        held_kwh = column(np.linspace(0.0, usable_kwh, _STEPS + 1)) + np.zeros(len(weights))
        lacking_kwh = held_kwh * 0.0
        taken_kwh = clip(net_kw, 0.0, storage.discharge_kw) * hours / storage.discharge_efficiency
        gained_kwh = clip(net_kw * -1.0, 0.0, storage.charge_kw) * hours * storage.charge_efficiency
        moved_kwh = gained_kwh - taken_kwh
        for slot in range(len(hours)):
            held_kwh = held_kwh + moved_kwh[:, slot]
            lacking_kwh = lacking_kwh - np.minimum(held_kwh, 0.0) * lasting[slot]
            held_kwh = clip(held_kwh, 0.0, usable_kwh)
        # In stored kWh, from an empty start upwards. What the inverter could never give is left out.
        self.lacking_kwh: list[float] = np.dot(lacking_kwh - held_kwh * lasting[-1], weights).tolist()

    def enough_kwh(self, risk: float) -> float:
        """The level above which a stored kWh has at most this chance of being needed."""
        lacking_kwh, steps = self.lacking_kwh, _STEPS
        while steps and lacking_kwh[steps - 1] - lacking_kwh[steps] <= risk * self.step_kwh:
            steps -= 1
        return steps * self.step_kwh

    def worthwhile_kwh(self, from_kwh: float, start_kwh: float) -> float:
        """The level to charge to that wastes least for each kWh that gets used, if a start wastes `start_kwh`."""
        first = round(from_kwh / self.step_kwh)
        best_share, best = 0.0, first
        for steps in range(first + 1, _STEPS + 1):
            used_kwh = self.lacking_kwh[first] - self.lacking_kwh[steps]
            share = used_kwh / (start_kwh + (steps - first) * self.step_kwh)
            if share > best_share:
                best_share, best = share, steps
        return best * self.step_kwh
