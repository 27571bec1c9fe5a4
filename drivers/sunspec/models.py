"""The points that gridling uses of each SunSpec model."""

from typing import NamedTuple


class Point(NamedTuple):
    offset: int  # from the model's id register
    kind: str = "u16"
    factor: int | None = None  # the offset of its power of ten
    length: int = 1


def _phases(name: str, first: int, kind: str, factor: int | None = None) -> dict[str, Point]:
    step = 2 if kind == "f32" else 1
    return {f"{name}{phase + 1}": Point(first + step * phase, kind, factor) for phase in range(3)}


_INVERTER = {"w": Point(14, "i16", 15), "var": Point(20, "i16", 21), "wh": Point(24, "acc32", 26)}
_FLOAT_INVERTER = {"w": Point(22, "f32"), "var": Point(28, "f32"), "wh": Point(32, "f32")}
_METER = {
    **_phases("a", 3, "i16", 6),
    "w": Point(18, "i16", 22),
    **_phases("w", 19, "i16", 22),
    "var": Point(28, "i16", 32),
    "wh_out": Point(38, "acc32", 54),
    "wh_in": Point(46, "acc32", 54),
}
_FLOAT_METER = {
    **_phases("a", 4, "f32"),
    "w": Point(28, "f32"),
    **_phases("w", 30, "f32"),
    "var": Point(44, "f32"),
    "wh_out": Point(60, "f32"),
    "wh_in": Point(68, "f32"),
}

COMMON, LIMIT, STORAGE, MODULES, DER_CONTROLS, DER_STORAGE, BATTERY = 1, 123, 124, 160, 704, 713, 802
INVERTERS = (101, 102, 103, 111, 112, 113, 701)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)
RATINGS = (121, 702, 120)  # the setting that percentages refer to comes before the nameplate

MODELS: dict[int, dict[str, Point]] = {
    COMMON: {"maker": Point(2, "text", length=16), "model": Point(18, "text", length=16)},
    **dict.fromkeys((101, 102, 103), _INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    **dict.fromkeys((201, 202, 203, 204), _METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    120: {"rated_w": Point(3, "u16", 4)},
    121: {"max_w": Point(2, "u16", 22)},
    LIMIT: {"limit_percent": Point(5, "u16", 23), "limit_revert_s": Point(7), "limit_on": Point(9)},
    STORAGE: {
        "max_w": Point(2, "u16", 18),
        "mode": Point(5),
        "soc_percent": Point(8, "u16", 22),
        "status": Point(11),
        "out_percent": Point(12, "i16", 25),
        "in_percent": Point(13, "i16", 25),
        "revert_s": Point(15),
        "grid_charging": Point(17),
    },
    MODULES: {},  # as many as its length allows; see `module_points`
    701: {"w": Point(10, "i16", 116), "var": Point(12, "i16", 119), "wh": Point(19, "u64", 120)},
    702: {"rated_w": Point(2, "u16", 45), "max_w": Point(26, "u16", 45)},
    DER_CONTROLS: {
        "limit_on": Point(14),
        "limit_percent": Point(15, "u16", 54),
        "limit_on_after": Point(17),
        "limit_revert_s": Point(18, "u32"),
        "w_on": Point(22),
        "w_mode": Point(23),
        "w": Point(24, "i32", 55),
        "w_on_after": Point(30),
        "w_revert_s": Point(31, "u32"),
        "var_on": Point(35),
        "var_mode": Point(36),
        "var": Point(38, "i32", 57),
        "var_on_after": Point(44),
        "var_revert_s": Point(45, "u32"),
    },
    DER_STORAGE: {"rated_wh": Point(2, "u16", 7), "soc_percent": Point(4, "u16", 8)},
    BATTERY: {
        "takes_w": Point(4, "u16", 54),
        "gives_w": Point(5, "u16", 54),
        "soc_percent": Point(11, "u16", 56),
        "status": Point(16),
        "w": Point(47, "i16", 63),
    },
}
MAX_MODULES = 32


def module_points(length: int) -> dict[str, Point]:
    points = {}
    for index in range(min((length - 8) // 20, MAX_MODULES)):
        points[f"name{index}"] = Point(11 + 20 * index, "text", length=8)
        points[f"w{index}"] = Point(21 + 20 * index, "u16", 4)
    return points
