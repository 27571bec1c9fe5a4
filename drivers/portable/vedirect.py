"""Text blocks from a Victron VE.Direct port."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LONGEST_LINE = 60
_READINGS = {  # powers, charge, voltages and current come in thousandths, and counters in hundredths
    b"P": "battery_kw",
    b"SOC": "soc",
    b"PPV": "pv_kw",
    b"V": "battery_v",
    b"I": "battery_a",
    b"VPV": "pv_v",
    b"H17": "discharged_kwh",
    b"H18": "charged_kwh",
    b"H19": "produced_kwh",
}


class VeDirectParser:
    longest_period_s = 2.0
    advice = "VE.Direct runs at 19200 baud"

    def __init__(self) -> None:
        self.description, self._in_hex_frame = "", False
        self._counters: dict[str, Any] = {}
        self._begin()

    def _begin(self) -> None:
        self._found: dict[str, Any] = {}
        self._line = self._product = b""
        self._sum, self._begun, self._orderly = 0, False, True

    def feed(self, data: bytes) -> "list[dict[str, Any]]":
        """The readings of each sound block of live values that `data` completes."""
        frames = []
        for byte in data:
            if self._line == b"Checksum\t":  # which can be any byte, even the ":" of a HEX frame
                if self._orderly and (self._sum + byte) & 255 == 0 and self._finish():
                    frames.append(self._found)
                self._begin()
            elif self._in_hex_frame or byte == 58:
                self._in_hex_frame = byte != 10
            else:
                self._sum = (self._sum + byte) & 255
                if byte == 10:
                    self._take_line()
                elif len(self._line) < _LONGEST_LINE:
                    self._line += bytes((byte,))
        return frames

    def _take_line(self) -> None:
        line, self._line = self._line, b""
        fields = line[:-1].split(b"\t")
        if not self._begun:  # a block counts from its first line end, whatever came before
            self._begun, self._sum = True, sum(b"\r\n")
        elif len(fields) != 2 or line[-1] != 13 or max(line) > 126:  # a sum of one byte lets too much through
            self._orderly = False
        elif fields[0] == b"PID":
            self._product = fields[1]
        elif fields[0] in _READINGS:
            text = fields[1]  # which is "---" from a monitor that is not synchronised
            is_number = len(text) < 12 and (text[1:] if text.startswith(b"-") else text).isdigit()
            value = int(text.decode()) / (100 if line[0] == 72 else 1000) if is_number else None
            self._found[_READINGS[fields[0]]] = value

    def _finish(self) -> bool:
        found = self._found
        if "battery_v" not in found:  # a battery monitor sends its counters in a block of their own
            self._counters = {key: value for key, value in found.items() if key.endswith("_kwh")}
            return False
        for key, value in self._counters.items():
            found.setdefault(key, value)
        if "soc" in found and "battery_kw" not in found:  # the BMV-600 gives no power
            volts, amps = found["battery_v"], found.get("battery_a")
            found["battery_kw"] = None if volts is None or amps is None else volts * amps / 1000
        self.description = ("VE.Direct product " + self._product.decode()).strip()
        return True
