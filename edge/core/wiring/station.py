"""What the wiring needs to know of a device, on a Pi and on a board."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Collection
    from typing import Any


class Station:
    name = ""
    provides: "Collection[str]" = ()  # both are replaced whole when they change
    controls: "Collection[str]" = ()
    known = False  # whether `provides` has been learnt, in this run or an earlier one
    reads = 0
    reports_changes = False  # it says nothing while nothing changes
    keeps_band = False  # it follows the house within a band, or its driver rations what it is told

    def latest(self) -> "tuple[dict[str, Any], float, dict[str, float]]":
        """Its last values, the seconds since they were read, and how old some of them were by then."""
        raise NotImplementedError

    def obeys(self) -> bool:
        return True
