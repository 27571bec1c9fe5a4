"""Home Assistant as a source of readings, prices and history, and as a way to reach equipment."""

from pathlib import Path

# Each file is part of a [[device]] table, for the entities of one inverter's integration.
INTEGRATIONS = {path.stem: path for path in sorted(Path(__file__).with_name("integrations").glob("*.toml"))}
