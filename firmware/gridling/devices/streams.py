"""Devices that talk unprompted."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Listener:
    controls = ()

    def __init__(self, uart: "Any", protocol: str) -> None:
        self._uart = uart
        if protocol == "dsmr":
            from drivers.portable.dsmr import DsmrParser

            self._parser: Any = DsmrParser()
        else:
            from drivers.portable.vedirect import VeDirectParser

            self._parser = VeDirectParser()

    def read(self) -> "dict[str, Any] | None":
        """None when nothing new has come."""
        frames = [None]
        for _ in range(32):  # a line that never falls silent must not hold up the tick
            data = self._uart.read(256)
            if not data:
                break
            frames = self._parser.feed(data) or frames
        return frames[-1]
