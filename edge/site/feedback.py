"""The [feedback] table."""

from edge.site.schema import Problems, Table, key
from edge.site.values import MAX_KW, fraction_key


class Feedback(Table):
    mode: str = key("plan", choices=("plan", "fixed", "smooth", "predictive"))
    grid_kw: float = key(0.0, low=-MAX_KW, high=MAX_KW, hint="give it in kW; export is negative")
    grid_ramp_kw_per_minute: float = key(0.5, above=0, high=MAX_KW)
    smoothing_seconds: float = key(300.0, low=10, high=3600)
    grid_kvar: float | None = key(None, low=-MAX_KW, high=MAX_KW)
    inverter_kva: float | None = key(None, above=0, high=MAX_KW)
    ramp_kw_per_second: float = key(5.0, above=0, high=MAX_KW)
    delay_seconds: float = key(3.0, low=0, high=120, hint="give the meter's and the inverter's delays together")
    recover_below_soc: float = fraction_key(0.3)
    recover_above_soc: float = fraction_key(0.8)

    def problems(self) -> Problems:
        if self.recover_below_soc >= self.recover_above_soc:
            yield "recover_below_soc", f"must be below recover_above_soc ({self.recover_above_soc:g})"
        if self.grid_kw and self.mode != "fixed":
            yield "grid_kw", 'is the target of mode = "fixed" only'
