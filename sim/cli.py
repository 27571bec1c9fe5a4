"""The `gridling-sim` command."""

from collections.abc import Sequence

from edge.commandline import dispatch

COMMANDS = {
    "demo": "Run a generated home over Modbus and a generated street over MQTT.",
    "backtest": "Run the controller against recorded data.",
    "serve": "Emulate a site's devices on loopback.",
    "fleet": "Backtest several homes that coordinate.",
    "settle": "Split a community's bill among its members.",
    "size": "Find the PV and battery sizes that pay best.",
    "train": "Fit a forecasting network to a site's history, and compare it with the regression.",
    "restore": "Plan how to restore a feeder after a fault.",
    "bench": "Measure speed, memory and savings.",
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("gridling-sim", "sim.commands", COMMANDS, argv)
