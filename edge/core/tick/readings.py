"""What the devices said, frozen for one tick. None is unknown, and so is whatever is too old to be believed."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Reading:
    """Made from a driver's values, whose keys are the names of the fields."""

    age_s = 0.0  # of its power, beyond the usual lag

    def __init__(self, values: "dict[str, Any]") -> None:
        for key, value in values.items():
            setattr(self, key, value)


class SiteReading(Reading):
    """The grid meter and the surroundings. `age_s` is the meter's."""

    grid_kw: "float | None" = None
    grid_kvar: "float | None" = None
    grid_l1_a: "float | None" = None
    grid_l2_a: "float | None" = None
    grid_l3_a: "float | None" = None
    meter_unproven = False  # so still that only a change of power can show it to be alive
    month_peak_kw: "float | None" = None
    pv_kw: "float | None" = None
    pv_age_s = 0.0
    pv_partial = False  # an inverter that was producing is not heard
    grid_available: "bool | None" = None
    import_cap_kw: "float | None" = None
    dimmed: "bool | None" = None
    outdoor_c: "float | None" = None
    mean_grid_kw: "float | None" = None  # since the last tick, where that is as long as a row of a recording


class AssetReading(Reading):
    """Each kind of asset adds its own fields."""

    lost = False  # its power is usually measured, but not now
    unsteerable = False  # it takes no orders


class Readings:
    """`assets` has each asset's values by name, which the estimate turns into that asset's kind of reading."""

    def __init__(self, time_s: int, site: "dict[str, Any]", assets: "dict[str, dict[str, Any]]") -> None:
        self.time_s, self.site, self.assets = time_s, SiteReading(site), assets
