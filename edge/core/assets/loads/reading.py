"""What a relay, its meter and its thermometer say."""

from edge.core.tick.readings import AssetReading


class LoadReading(AssetReading):
    power_kw: "float | None" = None
    on: "bool | None" = None
    temperature_c: "float | None" = None

    def heard(self) -> bool:
        return self.power_kw is not None or self.on is not None or self.temperature_c is not None
