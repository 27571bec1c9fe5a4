"""A device whose readings and setpoints are entities."""

import logging
from collections.abc import Iterator, Mapping, Sequence

from drivers.device import Clock, DeviceError, Driver, NothingYet, Options, Setpoints, Unreachable, Values
from drivers.homeassistant.controls import BatteryControl, Control, Dial, Sink, Steering
from drivers.homeassistant.mirror import Mirror
from drivers.homeassistant.modes import Ration
from drivers.homeassistant.readings import Misnamed, Source, reading
from drivers.homeassistant.writer import Step, Writer

log = logging.getLogger(__name__)

_APPLY_PATIENCE_S, _RELEASE_PATIENCE_S = 0.2, 4.0  # for each call; a slower one goes on in the background
_INVERTERS_KEYS = ("battery", "grid", "pv")
_VITAL_KEYS = ("grid_kw", "battery_kw", "soc")  # panels and cars may well be asleep


class Entities(Driver):
    """`flash` says whether writes are rationed. Where it is None, those to an inverter are."""

    reports_changes = True

    def __init__(
        self,
        options: Options,
        clock: Clock,
        mirror: Mirror,
        sources: Mapping[str, Sequence[Source]],
        sinks: Mapping[str, Sequence[Sink]],
        steering: Steering | None,
        flash: bool | None,
        read_only: bool,
    ) -> None:
        super().__init__(options, "home-assistant", clock)
        self._mirror, self._sources = mirror, sources
        self._misnamed: set[str] = set()

        def tools(key: str) -> tuple[Mirror, Writer, Ration]:
            budget = self.flash if (key.startswith(_INVERTERS_KEYS) if flash is None else flash) else None
            return mirror, Writer(mirror, clock, budget, read_only), Ration(budget, clock)

        # Phases are set before the current that is meant for them.
        keys = sorted(sinks.keys() - {"battery_kw"}, key=lambda key: key != "ev_phases")
        controls: list[Control] = [Dial(key, sinks[key], options, *tools(key)) for key in keys]
        controls += [BatteryControl(steering, options, *tools("battery_kw"))] if steering else []
        self._controls = [control for control in controls if control.key not in options.ignore]
        self.controls = {control.key for control in self._controls}
        self._steered = {sink.entity for terms in sinks.values() for sink in terms}
        for recipe in steering.modes.values() if steering else ():
            self._steered |= {target for target, value in recipe.items() if not isinstance(value, dict)}
        mirror.watch(self._steered | {source.entity for terms in sources.values() for source in terms})

    def _read(self) -> Values:
        mirror, values, faults = self._mirror, Values(), []
        mirror.refresh()
        for key in (key for key in self._sources if key not in self.options.ignore):
            try:
                values[key] = reading(key, self._sources[key], mirror.states, mirror.temperature_unit)
            except Misnamed as error:
                values[key] = None
                faults.append(str(error))
        if faults and len(faults) == len(values):
            raise Misnamed("; ".join(dict.fromkeys(faults)))
        faults += [f"Home Assistant has no {entity}" for entity in sorted(self._steered - mirror.states.keys())]
        for fault in set(faults) - self._misnamed:
            log.warning("%s: %s", self.name, fault)
        self._misnamed = set(faults)
        self.description = "; ".join([f"entities of Home Assistant {mirror.connection.version}", *faults])
        self._warn_of([key for key in _VITAL_KEYS if values.get(key, 0) is None])
        return values

    def _warn_of(self, missing_keys: Sequence[str]) -> None:
        names = (f"{key} from {' and '.join(term.entity for term in self._sources[key])}" for key in missing_keys)
        warning = "; ".join([f"no reading of {', '.join(names)}", *sorted(self._misnamed)]) if missing_keys else ""
        if warning and not self.warning and not self._misnamed:  # those are logged already
            log.warning("%s: %s", self.name, warning)
        self.warning = warning

    def _apply(self, setpoints: Setpoints) -> None:
        faults = []
        for control in (control for control in self._controls if control.key in setpoints):
            try:
                if setpoints[control.key] is None:
                    self._hand_back(control, _APPLY_PATIENCE_S)
                    continue
                control.handed_back = False
                steps, releasing = control.steps(setpoints)
                control.writer.drive(steps, _APPLY_PATIENCE_S, releasing)
                if control.problem:
                    raise DeviceError(control.problem)
            except Unreachable:
                raise
            except DeviceError as error:  # the other functions still get their turn
                faults.append(error)
        if faults:
            raise faults[0]

    def _release(self) -> None:
        if self._controls:
            self._mirror.refresh()
        if faults := list(self._release_faults()):
            raise faults[0]

    def _release_faults(self) -> Iterator[DeviceError]:
        for control in reversed(self._controls):
            try:
                if not self._hand_back(control, _RELEASE_PATIENCE_S):
                    yield NothingYet("Home Assistant is still carrying out the release")
            except DeviceError as error:
                yield error

    def _hand_back(self, control: Control, patience_s: float) -> bool:
        """Once that has shown, the entities are the owner's to change until the next order."""
        if control.handed_back:
            return True
        steps: list[Step] = control.resting_steps()
        done = control.writer.drive(steps, patience_s, releasing=True)
        control.handed_back = done and control.writer.shown(steps)
        return done

    def close(self) -> None:
        self._mirror.close()
