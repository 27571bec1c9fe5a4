"""What every simulated device is to the plant."""

from typing import Any

Values = dict[str, Any]
EVEN = (1 / 3, 1 / 3, 1 / 3)  # over the site's phases, however many it has


class Part:
    """A device with physics of its own. It shares no code with the controller's models."""

    kind = ""  # the site file's table; a trace has a `<kind>_kw` column for it

    def __init__(self, name: str) -> None:
        self.name = name
        self.kw = 0.0  # into the device, over the last step
        self.phases: tuple[float, ...] = EVEN

    def read(self, time_s: int) -> Values:
        """What a row backtest tells the controller."""
        raise NotImplementedError

    def measure(self, time_s: int) -> Values:
        """What its device could measure now, if it has the sensors."""
        return self.read(time_s)

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        """Run for one step and set `kw`. Without setpoints it is under its own control."""
        raise NotImplementedError

    def begin_scoring(self, time_s: int) -> None:
        """The history is over: forget what was counted so far."""

    def cost(self) -> float:
        """Wear, fuel and the like since scoring began."""
        return 0.0

    def summary(self) -> dict[str, float]:
        """Totals since scoring began. Those of one name are added over parts."""
        return {}
