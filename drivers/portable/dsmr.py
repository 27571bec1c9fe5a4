"""Telegrams from the P1 port of a smart meter: DSMR 2.2 to 5, and its Belgian, Swedish and other relatives."""

from drivers.portable.crc import crc16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LONGEST_LINE = 120  # of those that matter; the rest of a longer one only counts towards the checksum
_MOST_CODES = 48
_SCALES = {b"kw": 1.0, b"kwh": 1.0, b"kvar": 1.0, b"a": 1.0, b"v": 1.0, b"w": 1e-3, b"wh": 1e-3, b"var": 1e-3}


class DsmrParser:
    """It holds one line at a time."""

    longest_period_s = 10.0
    advice = "versions 2.2 and 3 need baud = 9600, and the data line must be inverted"

    def __init__(self) -> None:
        self.description, self._line, self._cut, self._has_crc = "", b"", False, False
        self._begin(b"")

    def _begin(self, name: bytes) -> None:
        self._name = name  # empty between telegrams
        self._found: dict[int, float | None] = {}  # by the OBIS code's last three numbers, as in 2170 for 21.7.0
        self._raw_crc = self._crc = 0
        self._needs_crc, self._eighth_bit, self._odd = self._has_crc, False, False

    def feed(self, data: bytes) -> "list[dict[str, Any]]":
        """The readings of each sound telegram that `data` completes."""
        frames, start = [], 0
        while start < len(data):
            stop = data.find(b"\n", start) + 1 or len(data)
            line, self._line, start = self._line + data[start:stop], b"", stop
            if line[-1] == 10:
                if self._take(line):
                    frames.append(_readings(self._found))
                self._cut = False
            else:
                self._line = line[-_LONGEST_LINE:]
                if len(line) > _LONGEST_LINE:
                    self._cut = True
                    self._sum(line[:-_LONGEST_LINE])
        return frames

    def _take(self, raw: bytes) -> bool:
        """Whether the line ends a sound telegram."""
        line = _seven_bits(raw).rstrip(b"\r\n")
        slash = line.find(b"/", max(len(line) - _LONGEST_LINE, 0))
        while slash >= 0 and not (len(line) > slash + 3 and line[slash + 1 : slash + 4].isalpha()):
            slash = line.find(b"/", slash + 1)
        if slash >= 0:
            self._begin(line[slash + 1 :])
            self._sum(raw[slash:])
        elif self._name and line.startswith(b"!"):
            self._sum(raw[:1])
            name, self._name = self._name, b""
            if self._sound(line[1:]):
                self.description = "P1 meter " + name.decode().strip()
                return True
        elif self._name:
            self._sum(raw)
            self._note(line)
        return False

    def _sum(self, raw: bytes) -> None:
        """Versions 2.2 and 3 send parity in the eighth bit, and some later meters too."""
        plain = _seven_bits(raw)
        self._eighth_bit |= plain is not raw
        self._crc = crc16(plain, self._crc)
        self._raw_crc = crc16(raw, self._raw_crc) if self._eighth_bit else self._crc
        if not self._needs_crc:
            self._odd |= any(0x6996 >> ((byte ^ byte >> 4) & 15) & 1 for byte in raw)

    def _sound(self, stated: bytes) -> bool:
        if not stated:
            return not (self._needs_crc or (self._eighth_bit and self._odd))
        sound = stated.upper().lstrip(b"0") in [f"{crc:X}".encode().lstrip(b"0") for crc in (self._crc, self._raw_crc)]
        self._has_crc |= sound
        return sound

    def _note(self, line: bytes) -> None:
        groups = line.split(b"(")
        code = groups[0]
        if line and not self._needs_crc and not self._cut:
            orderly = len(groups) - 1 == line.count(b")") and line[-1] == 41 and not code.strip(b"0123456789-:.")
            self._needs_crc = not orderly or code in (b"1-3:0.2.8", b"0-0:96.1.4", b"0-0:1.0.0")
        digits = code[4:].replace(b".", b"")
        if not (code.startswith(b"1-0:") and digits.isdigit() and len(digits) < 5 and len(self._found) < _MOST_CODES):
            return
        key = int(digits.decode())
        if key % 100 == 70 or key < 300:
            parts = groups[-1].rstrip(b")").split(b"*")
            scale = _SCALES.get(parts[-1].lower())
            is_number = len(parts) == 2 and len(parts[0]) < 20 and parts[0].lstrip(b"-").replace(b".", b"", 1).isdigit()
            self._found[key] = float(parts[0].decode()) * scale if scale and is_number and b"--" not in line else None


def _seven_bits(raw: bytes) -> bytes:
    return raw if max(raw) < 128 else bytes(byte & 127 for byte in raw)


def _readings(found: "dict[int, Any]") -> "dict[str, Any]":
    def net(inward: int) -> "Any":
        into, out = found.get(100 * inward + 70), found.get(100 * inward + 170, 0.0)
        return None if into is None or out is None else into - out

    values = {"grid_kvar": net(3), "interval_demand_kw": found.get(140), "month_peak_kw": found.get(160)}
    for key, total in (("import_kwh", 180), ("export_kwh", 280)):
        by_tariff = [found[code] for code in range(total + 1, total + 5) if found.get(code) is not None]
        values[key] = found.get(total) or (sum(by_tariff) if by_tariff else found.get(total))
    for key, group in (("grid_l1_a", 20), ("grid_l2_a", 40), ("grid_l3_a", 60)):
        amps, phase_kw = found.get(100 * group + 1170), net(group + 1)
        # Meters give no sign, and some cut the current to whole amps, which the phase's power can improve on.
        if phase_kw is not None and (amps is None or amps % 1 == 0):
            amps = max(abs(amps or 0.0), abs(phase_kw) * 1000 / (found.get(100 * group + 1270) or 230.0))
        sign_kw = net(1) if phase_kw is None else phase_kw
        if amps is not None and sign_kw is not None:
            values[key] = -abs(amps) if sign_kw < 0 else abs(amps)
    values = {key: value for key, value in values.items() if value is not None}
    values["grid_kw"] = net(1)
    return values
