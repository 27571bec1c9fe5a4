"""A private MQTT broker on loopback, for fleets and tests."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from drivers.errors import RunError
from edge.site.broker import Broker

HOST = "127.0.0.1"
START_LIMIT_S = 60

_AMQTT = """
import asyncio, sys
from amqtt.broker import Broker

async def serve():
    await Broker({
        "listeners": {"default": {"type": "tcp", "bind": sys.argv[1]}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }).start()
    await asyncio.Event().wait()

asyncio.run(serve())
"""


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin")


class LocalBroker:
    """Runs Mosquitto where it is installed, else amqtt, for the length of a `with` block.

    `extra_config` is appended to Mosquitto's configuration, after the listener. `stop()` and `start()` imitate a
    crash and a restart on the same port; retained messages are lost.
    """

    host = HOST

    def __init__(self, extra_config: str = "") -> None:
        self.mosquitto = find_mosquitto()
        if extra_config and not self.mosquitto:
            raise RunError("this broker configuration needs Mosquitto, which is not installed")
        self.extra_config = extra_config
        self.port = _free_port()
        self._folder = tempfile.TemporaryDirectory(prefix="gridling-broker-")
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def table(self) -> Broker:
        """The [mqtt] table that reaches this broker."""
        return Broker(host=self.host, port=self.port)

    def start(self) -> None:
        if self._process:
            return
        log = Path(self._folder.name, "broker.log")
        with log.open("wb") as output:
            self._process = subprocess.Popen(self._command(), stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        deadline_s = time.monotonic() + START_LIMIT_S
        while not self._listening():
            if self._process.poll() is not None or time.monotonic() > deadline_s:
                self.stop()
                raise RunError(f"the local MQTT broker did not start: {log.read_text(errors='replace')[-300:].strip()}")
            time.sleep(0.01)

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def __enter__(self) -> "LocalBroker":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._folder.cleanup()

    def _command(self) -> list[str]:
        if not self.mosquitto:
            __import__("amqtt")  # fail here, with the usual advice, if the sim extra is missing
            return [sys.executable, "-c", _AMQTT, f"{self.host}:{self.port}"]
        lines = [f"listener {self.port} {self.host}", "set_tcp_nodelay true", "max_queued_messages 10000"]
        if "allow_anonymous" not in self.extra_config:
            lines.append("allow_anonymous true")
        if os.name == "posix" and os.geteuid() == 0:
            lines.append("user root")  # or it drops to a user who cannot read the caller's files
        config = Path(self._folder.name, "mosquitto.conf")
        config.write_text("\n".join([*lines, self.extra_config, ""]))
        return [self.mosquitto, "-c", str(config)]

    def _listening(self) -> bool:
        with socket.socket() as probe:
            probe.settimeout(1)
            return probe.connect_ex((self.host, self.port)) == 0


def _free_port() -> int:
    with socket.socket() as holder:
        holder.bind((HOST, 0))
        return holder.getsockname()[1]
