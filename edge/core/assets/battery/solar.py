"""Which inverter the sun is on. A site has one figure for its PV, and each array is taken to see the same sky."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from edge.site import Site


class Solar:
    """The site's PV counts a hybrid's panels before their inverter, and all others after theirs."""

    def __init__(self, site: "Site") -> None:
        arrays = site.pv.array if site.pv else ()
        hybrids = [table for table in site.battery if table.hybrid_ac_kw]
        peaks_kw = {table.name: sum(a.peak_kw for a in arrays if a.battery == table.name) for table in hybrids}
        if not arrays:
            peaks_kw = {table.name: table.hybrid_ac_kw or 0.0 for table in hybrids}
        self._peaks_kw = peaks_kw
        # Each separate inverter that reaches its rating leaves the rest of any rise to the other arrays.
        rising_kw, capped_kw = sum(a.peak_kw for a in arrays) or sum(peaks_kw.values()), 0.0
        self._stretches = [(capped_kw, rising_kw)]
        for _, ac_kw, peak_kw in sorted((a.ac_kw / a.peak_kw, a.ac_kw, a.peak_kw) for a in arrays if a.ac_kw):
            capped_kw, rising_kw = capped_kw + ac_kw, rising_kw - peak_kw
            if rising_kw > 1e-6:
                self._stretches.append((capped_kw, rising_kw))
        self.most_kw = capped_kw if arrays and rising_kw <= 1e-6 else float("inf")  # that the inverters can give

    def on_hybrid_kw(self, battery: str, pv_kw: "Any", larger: "Callable[[Any, Any], Any]" = max) -> "Any":
        """The part of `pv_kw` that shares a battery's inverter. For arrays, `larger` is numpy's `maximum`."""
        peak_kw, sun_kw = self._peaks_kw.get(battery, 0.0), pv_kw * 0.0
        for capped_kw, rising_kw in self._stretches if peak_kw else ():
            sun_kw = larger(sun_kw, (pv_kw - capped_kw) * (peak_kw / rising_kw))
        return sun_kw
