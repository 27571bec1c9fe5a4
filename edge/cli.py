"""The `gridling` command."""

from collections.abc import Sequence

from edge.commandline import dispatch

COMMANDS = {
    "init": "Write a working site file from a few questions or flags.",
    "check": "Validate a site file.",
    "run": "Run the controller.",
    "read": "Read every device once.",
    "probe": "Name the device at an address and suggest its entry for the site file.",
    "commission": "Test the real installation with small steps, and name the keys to correct.",
    "plan": "Make one plan over a file that is taken as known.",
    "learn": "Teach a site its past load and PV, from a file or from Home Assistant.",
    "series": "Show how a data file is read.",
    "export": "Print the site as JSON for a MicroPython board.",
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("gridling", "edge.commands", COMMANDS, argv)
