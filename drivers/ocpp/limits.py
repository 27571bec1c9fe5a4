"""A current limit as charging profiles, in each of the forms that some charger insists on.

A limit is one default profile of two periods: the limit, then the safe current for ever. It is renewed before the
first period ends, so the charger falls back by itself when nobody renews it.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

from drivers.ocpp.payloads import Payload, stamp

BACKDATED_S = 60  # so that a charger whose clock is a little behind applies it at once
_BASE_ID = 100


class Limit(NamedTuple):
    current_a: float
    phases: int | None  # only where the charger is to switch


class Form(NamedTuple):
    unit: str
    level: int
    relative: bool
    lapse: str  # "period": a second one; "stack": a profile below it; "never"


@dataclasses.dataclass
class Abilities:
    """What a charger says of itself."""

    vendor: str = ""
    model: str = ""
    firmware: str = ""
    unit: str | None = None
    top_level: int = 0
    one_period: bool = False

    def made_by(self, maker: str) -> bool:
        return "".join(filter(str.isalnum, self.vendor)).lower().startswith(maker)

    def forms(self) -> list[Form]:
        """Best first. These makers' chargers may accept another form and then not follow it."""
        old_wallbox = self.made_by("wallbox") and self.firmware.startswith("5.")
        units = ("W", "A") if self.made_by("huawei") else (self.unit,) if self.unit else ("A", "W")
        levels = (0,) if self.made_by("abb") or old_wallbox else tuple(dict.fromkeys((self.top_level, 0)))
        kinds = (True,) if self.made_by("wallbox") and not old_wallbox else (False, True)
        lapses = ("stack", "never") if self.one_period else ("period", "stack", "never")
        return [
            Form(unit, level, relative, lapse)
            for lapse, relative, unit, level in itertools.product(lapses, kinds, units, levels)
            if level or lapse != "stack"
        ]


class Terms(NamedTuple):
    connector: int
    safe: Limit
    lapse_s: float
    voltage_v: float
    phases: int  # in use, for a limit in watts
    wall_s: float
    charger_s: float  # the time by the charger's clock
    session_s: float  # how long the transaction has run


def profiles(limit: Limit, form: Form, terms: Terms) -> list[Payload]:
    """In the shape of OCPP 1.6."""
    relative = form.relative
    # By whichever clock is behind: a profile that has not begun limits nothing.
    start_s = min(terms.wall_s, terms.charger_s) - BACKDATED_S
    end_s = round((terms.session_s if relative else terms.charger_s - start_s) + terms.lapse_s)

    def period(start: int, wanted: Limit) -> Payload:
        if form.unit == "A":
            current_a = math.floor(wanted.current_a * 10 + 1e-6) / 10
            value, phases = int(current_a) if current_a.is_integer() else current_a, wanted.phases
        else:
            phases = wanted.phases or terms.phases
            value = math.floor(wanted.current_a * terms.voltage_v * phases + 1e-6)
        return {"startPeriod": start, "limit": value} | ({"numberPhases": phases} if phases else {})

    def profile(number: int, level: int, periods: list[Payload], **more: int) -> Payload:
        schedule = {"chargingRateUnit": form.unit, "chargingSchedulePeriod": periods, **more}
        return {
            "chargingProfileId": number,
            "stackLevel": level,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Relative" if relative else "Absolute",
            "chargingSchedule": schedule | ({} if relative else {"startSchedule": stamp(start_s)}),
        }

    first = period(0, limit)
    if limit == terms.safe or form.lapse == "never":
        return [profile(terms.connector, form.level, [first])]
    if form.lapse == "period":
        return [profile(terms.connector, form.level, [first, period(end_s, terms.safe)])]
    base = profile(_BASE_ID + terms.connector, 0, [period(0, terms.safe)])
    return [base, profile(terms.connector, form.level, [first], duration=end_s)]
