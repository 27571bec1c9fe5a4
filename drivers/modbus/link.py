"""The wire under every Modbus driver."""

import logging
import socket
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from drivers.device import NoLink, ReadOnly, Unreachable
from drivers.portable.frames import READ_FUNCTIONS
from drivers.portable.frames import Refused as Refused
from drivers.portable.frames import exception_for as exception_for
from drivers.ports import Host, Port, open_port
from drivers.protocols import Setup


class Link(Protocol):
    """Both calls raise Unreachable or Refused. Addresses are those on the wire."""

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]: ...

    def write(self, unit: int, table: str, address: int, words: Sequence[int], single: bool) -> None:
        """`single` asks for function 6 in place of 16."""

    def close(self) -> None: ...


class ReadOnlyLink:
    """Lets no write through, whatever the driver above it does."""

    def __init__(self, link: Link) -> None:
        self.read, self.close = link.read, link.close

    def write(self, unit: int, table: str, address: int, words: Sequence[int], single: bool) -> None:
        raise ReadOnly(f"read-only: {table} {address} was not written")


def link_for(setup: Setup) -> Link:
    link = setup.links.modbus(setup.place, setup.timeout_s, setup.profile.pause_s)
    return ReadOnlyLink(link) if setup.read_only else link


def open_link(place: Host | Port, timeout_s: float, pause_s: float) -> Any:
    if isinstance(place, Host) and place.wrapping:
        from drivers.modbus.sticks import Datagrams, Solarman

        return (Solarman if place.wrapping == "solarman" else Datagrams)(place, timeout_s, pause_s)
    return WireLink(place, timeout_s, pause_s)


class WireLink:
    """Connects on first use, and again after any failure, so that a late answer is never taken for the next."""

    def __init__(self, place: Host | Port, timeout_s: float, pause_s: float = 0.0) -> None:
        self.place, self.timeout_s, self.pause_s = place, timeout_s, pause_s
        self._client: Any = None
        self._quiet_until_s = 0.0

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        call = {
            "holding": "read_holding_registers",
            "input": "read_input_registers",
            "coil": "read_coils",
            "discrete": "read_discrete_inputs",
        }[table]
        what = f"{self.place} unit {unit}, reading {table} {address}"
        answer = self._ask(what, lambda client: getattr(client, call)(address, count=count, device_id=unit))
        words = [int(bit) for bit in answer.bits[:count]] if table in ("coil", "discrete") else answer.registers
        if len(words) != count or answer.function_code != READ_FUNCTIONS[table]:
            self.close()
            raise Unreachable(f"{what}: the answer does not fit the question")
        return words

    def write(self, unit: int, table: str, address: int, words: Sequence[int], single: bool) -> None:
        what = f"{self.place} unit {unit}, writing {table} {address}"
        if table == "coil":
            self._ask(what, lambda client: client.write_coil(address, bool(words[0]), device_id=unit))
        elif single:
            self._ask(what, lambda client: client.write_register(address, words[0], device_id=unit))
        else:
            self._ask(what, lambda client: client.write_registers(address, list(words), device_id=unit))

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def _ask(self, what: str, request: Callable[[Any], Any]) -> Any:
        self._client = self._client or self._connect()
        if (wait_s := self._quiet_until_s - time.monotonic()) > 0:
            time.sleep(wait_s)
        try:
            answer = request(self._client)
        except Exception as error:  # on garbage or a lost port, pymodbus lets struct, index and termios errors out
            self.close()
            cause = f"no answer within {self.timeout_s:g} s" if "No response" in str(error) else "the link broke"
            raise Unreachable(f"{what}: {cause}") from error
        finally:
            self._quiet_until_s = time.monotonic() + self.pause_s
        if answer.isError():
            raise exception_for(answer.exception_code, what, writing=answer.function_code & 0x7F > 4)
        return answer

    def _connect(self) -> Any:
        """The stream is opened here because pymodbus would hide why that failed."""
        from pymodbus import FramerType
        from pymodbus.client import ModbusSerialClient, ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        place = self.place
        if isinstance(place, Port):
            line = ModbusSerialClient(place.path, baudrate=place.baud, timeout=self.timeout_s, retries=0)
            line.socket = open_port(place, self.timeout_s)
            return line
        framer = FramerType.RTU if place.rtu_frames else FramerType.SOCKET
        client = ModbusTcpClient(place.host, port=place.port, framer=framer, timeout=self.timeout_s, retries=0)
        try:
            client.socket = socket.create_connection((place.host, place.port), self.timeout_s)
            client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, UnicodeError) as error:
            raise NoLink(f"{place}: cannot connect: {getattr(error, 'strerror', None) or error}") from None
        self._quiet_until_s = time.monotonic() + place.connect_wait_s
        return client
