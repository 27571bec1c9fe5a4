"""How far a building or a tank may cool, or warm, while nobody is at home."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.site.loads import Thermal as ThermalTable

_AWAY_C = {"heating": 12.0, "cooling": 30.0, "hot_water": 10.0}
_PACE = 0.7  # of its best speed, at which it is counted on to recover
_EARLY_H = 0.5


def eased_c(table: "ThermalTable", edge_c: "Any", left_h: "Any", best_c_per_h: "Any", larger: "Any" = max) -> "Any":
    """The edge of the comfort band that it works against, moved out as far as can be made up in `left_h`.

    For arrays, `larger` is numpy's `maximum`.
    """
    sign = -1.0 if table.kind == "cooling" else 1.0
    away_c = _AWAY_C[table.kind] if table.away_c is None else table.away_c
    slack_c = larger(best_c_per_h * (sign * _PACE), 0.0) * larger(left_h - _EARLY_H, 0.0)
    return edge_c + larger(-slack_c, -larger((edge_c - away_c) * sign, 0.0)) * sign
