"""Loopback sockets and pseudo-terminals for emulators, all served by one thread."""

import contextlib
import dataclasses
import ipaddress
import os
import selectors
import socket
import threading
import tty
from collections.abc import Callable
from functools import partial
from pathlib import Path

from drivers.errors import InputError, RunError
from edge.site.devices import Device

Answerer = Callable[[bytearray], bytes]  # consumes requests
Talker = Callable[[], bytes]  # gives what is due to be sent unprompted
POLL_S = 0.02


class Wires:
    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._cleanup = contextlib.ExitStack()
        self._talkers: list[tuple[Talker, set[int]]] = []
        self._clients: set[socket.socket] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="emulators", daemon=True)

    def serve(self, device: Device, anywhere: bool, answer: Answerer, talk: Talker | None = None) -> Device:
        """At the device's own address, or with `anywhere` at a free one. Returns the table that reaches it."""
        if device.serial:
            return dataclasses.replace(device, serial=self.terminal(None if anywhere else device.serial, answer, talk))
        host = "127.0.0.1" if anywhere or device.host == "localhost" else device.host or ""
        if not _is_loopback(host):
            raise InputError(f'{device.name}: emulators listen on loopback only; use host = "127.0.0.1", not {host!r}')
        port = 0 if anywhere else device.port
        port = self._datagrams(host, port, answer) if device.udp else self.listen(host, port, answer, talk)
        return dataclasses.replace(device, host=host, port=port)

    def listen(self, host: str, port: int, answer: Answerer, talk: Talker | None = None) -> int:
        """Returns the port, which the system picks if `port` is 0."""
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            server = self._cleanup.enter_context(socket.create_server((host, port), family=family))
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise RunError(f"cannot listen on {host}:{port}: {cause}; give the device another port") from None
        listeners: set[int] = set()
        self._selector.register(server, selectors.EVENT_READ, partial(self._accept, server, answer, listeners))
        if talk:
            self._talkers.append((talk, listeners))
        return server.getsockname()[1]

    def _datagrams(self, host: str, port: int, answer: Answerer) -> int:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = self._cleanup.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        try:
            server.bind((host, port))
        except OSError as error:
            raise RunError(f"cannot listen on {host}:{port}: {error.strerror}; give the device another port") from None

        def reply() -> None:
            with contextlib.suppress(OSError):
                request, client = server.recvfrom(4096)
                if answered := answer(bytearray(request)):
                    server.sendto(answered, client)

        self._selector.register(server, selectors.EVENT_READ, reply)
        return server.getsockname()[1]

    def terminal(self, link: Path | None, answer: Answerer, talk: Talker | None = None) -> Path:
        """Returns the path to open. That is `link`, if given, which must not exist except as a dead link to a pty."""
        ours, theirs = os.openpty()
        self._cleanup.callback(os.close, ours)
        self._cleanup.callback(os.close, theirs)  # held open so that clients can come and go
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._selector.register(ours, selectors.EVENT_READ, partial(_exchange, ours, answer, bytearray()))
        if talk:
            self._talkers.append((talk, {ours}))
        path = Path(os.ttyname(theirs))
        if link is None:
            return path
        if link.is_symlink() and link.readlink().parent == path.parent and (not link.exists() or link.samefile(path)):
            link.unlink()
        if os.path.lexists(link) or link.absolute().is_relative_to("/dev"):
            raise InputError(f'{link}: an emulator needs a free path outside /dev, such as serial = "meter.tty"')
        link.symlink_to(path)
        self._cleanup.callback(link.unlink, missing_ok=True)
        return link

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        for client in self._clients:
            client.close()
        self._cleanup.close()
        self._selector.close()

    def _serve(self) -> None:
        while not self._stopping.is_set():
            for ready, _ in self._selector.select(POLL_S):
                ready.data()
            for talk, listeners in self._talkers:
                if frame := talk():
                    for descriptor in listeners:
                        with contextlib.suppress(OSError):  # nobody is reading, and the buffer is full
                            os.write(descriptor, frame)

    def _accept(self, server: socket.socket, answer: Answerer, listeners: set[int]) -> None:
        with contextlib.suppress(OSError):
            client, _ = server.accept()
            client.setblocking(False)
            self._clients.add(client)
            listeners.add(client.fileno())
            converse = partial(self._converse, client, answer, bytearray(), listeners)
            self._selector.register(client, selectors.EVENT_READ, converse)

    def _converse(self, client: socket.socket, answer: Answerer, pending: bytearray, listeners: set[int]) -> None:
        if not _exchange(client.fileno(), answer, pending):
            self._selector.unregister(client)
            self._clients.remove(client)
            listeners.remove(client.fileno())
            client.close()


def _exchange(descriptor: int, answer: Answerer, pending: bytearray) -> bool:
    """False once the other side has gone."""
    try:
        received = os.read(descriptor, 4096)
        pending += received
        if reply := answer(pending):
            os.write(descriptor, reply)
    except OSError:
        return False
    return bool(received)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
