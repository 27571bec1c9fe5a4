"""The stored energy that keeps the import limit safe when load is high and the sun fails."""

from solvers.arrays import clip, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.plan.handover import Outlook
    from solvers.arrays import Array
    from solvers.models.battery import Storage

_RELAXED_AFTER_H = 12.0  # by then the risk taken has doubled: later plans can still react


def share_of(storage: "Storage", outlook: "Outlook") -> float:
    """Batteries bear what is uncertain in proportion to their size."""
    return min((storage.high_kwh - storage.low_kwh) / max(outlook.storage_kwh, 1e-6), 1.0)


def cushion_kwh(outlook: "Outlook", storage: "Storage", risk: float) -> "Array | None":
    """The energy to have above the reserve at each slot's end, or None where the limit is never at stake."""
    scenarios = outlook.scenarios()
    if scenarios is None or outlook.islanded:
        return None
    net_kw = scenarios.load_kw - scenarios.pv_kw
    excess_kw = (net_kw - outlook.import_limit_kw) * share_of(storage, outlook)
    if np.max(excess_kw) <= 0:
        return None
    if not storage.grid_charging:
        excess_kw = np.maximum(excess_kw, np.minimum(net_kw, 0.0) * share_of(storage, outlook))
    gains_kwh = storage.gain_kwh(clip(-excess_kw, -storage.discharge_kw, storage.charge_kw), outlook.horizon.hours)
    count, slots = gains_kwh.shape
    needs_kwh = np.zeros((count, slots))
    for slot in range(slots - 1, 0, -1):
        needs_kwh[:, slot - 1] = clip(needs_kwh[:, slot] - gains_kwh[:, slot], 0.0, storage.high_kwh - storage.low_kwh)
    ranked_kwh = np.sort(needs_kwh, axis=0)
    risks = np.minimum(risk * (1.0 + outlook.horizon.starts_h / _RELAXED_AFTER_H), 0.5).tolist()
    return np.array([ranked_kwh[count - 1 - int(chance * count), slot] for slot, chance in enumerate(risks)])
