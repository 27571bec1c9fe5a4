"""A connection to an MQTT broker that looks after itself and never makes its caller wait."""

import contextlib
import logging
import socket
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import ssl

log = logging.getLogger(__name__)

MAX_UNSENT_MESSAGES = 2000
Receiver = Callable[[str, bytes, bool], object]


class Will(NamedTuple):
    """What subscribers are told when a link ends, whether it died or was closed."""

    topic: str
    payload: bytes | str
    qos: int = 1
    retain: bool = True


def topic_level(text: str) -> str:
    """One topic level of letters, digits, "-" and "_", which Home Assistant accepts too. No two texts share one."""

    def escaped(byte: int) -> str:
        letter = chr(byte)
        if letter == "-" or (letter.isascii() and letter.isalnum()):
            return letter
        return "__" if letter == "_" else f"_{byte:02x}"

    return "".join(map(escaped, text.encode("utf-8", "surrogatepass"))) or "_"


class Link:
    """Starts connecting at once. Callbacks run on the link's own thread and should be brief."""

    def __init__(
        self,
        host: str,
        port: int,
        client_name: str,
        *,
        username: str | None = None,
        password: str | None = None,
        tls: "ssl.SSLContext | None" = None,
        will: Will | None = None,
        keepalive_s: int = 20,
    ) -> None:
        from paho.mqtt import client as paho  # megabytes that a site without a broker should not pay for
        from paho.mqtt.enums import CallbackAPIVersion

        self.address = f"{host}:{port}"
        self.connected = False
        self.problem = "not connected yet"  # empty while connected
        self._will = Will(*will) if will else None
        self._matches = paho.topic_matches_sub
        self._lock = threading.Lock()
        self._receivers: dict[str, list[tuple[Receiver, int]]] = {}
        self._greeters: list[Callable[[], object]] = []
        self._unsent = 0
        self._closed = False

        client = self._client = paho.Client(CallbackAPIVersion.VERSION2, client_id=client_name)
        if username is not None:
            client.username_pw_set(username, password)
        if tls:
            client.tls_set_context(tls)
        if self._will:
            client.will_set(*self._will)
        client.max_queued_messages_set(MAX_UNSENT_MESSAGES)
        client.reconnect_delay_set(1, 8)
        client.suppress_exceptions = True
        client.on_socket_open = self._socket_opened
        client.on_connect = self._answered
        client.on_connect_fail = self._unreachable
        client.on_disconnect = self._disconnected
        client.on_publish = self._sent
        client.on_message = self._received
        client.connect_async(host, port, keepalive_s)
        client.loop_start()

    def subscribe(self, topic: str, callback: Receiver, qos: int = 0) -> None:
        """Call `callback(topic, payload, retained)` for messages that match, now and after every reconnection."""
        with self._lock:
            receivers = self._receivers.setdefault(topic, [])
            receivers.append((callback, qos))
            qos, connected = max(wanted for _, wanted in receivers), self.connected
        if connected:
            self._client.subscribe(topic, qos)

    def unsubscribe(self, topic: str, callback: Receiver | None = None) -> None:
        """Remove one callback from a topic, or all of them."""
        with self._lock:
            kept = [entry for entry in self._receivers.pop(topic, ()) if callback and entry[0] != callback]
            if kept:
                self._receivers[topic] = kept
        if self.connected and not kept:
            self._client.unsubscribe(topic)

    def publish(self, topic: str, payload: bytes | str, qos: int = 0, retain: bool = False) -> bool:
        """Hand a message over for sending. Returns False if it was dropped: the broker is away or far behind."""
        with self._lock:
            if not self.connected or self._unsent >= MAX_UNSENT_MESSAGES:
                return False
            self._unsent += 1
        accepted = False
        try:
            accepted = self._client.publish(topic, payload, qos, retain).rc == 0
        finally:
            if not accepted:
                self._sent()
        return accepted

    def on_connect(self, callback: Callable[[], object]) -> None:
        """Call `callback()` after every connection, and at once if there is one now."""
        with self._lock:
            self._greeters.append(callback)
            connected = self.connected
        if connected:
            _shielded(callback)

    def close(self) -> None:
        """Send what is waiting and disconnect, taking a few seconds at most."""
        if self._closed:
            return
        self._closed = True
        if self._will and self.connected:  # a broker discards the will of a client that says goodbye
            with contextlib.suppress(RuntimeError, ValueError):
                self._client.publish(*self._will).wait_for_publish(2)
        self.connected, self.problem = False, "closed"
        self._client.disconnect()
        # paho joins its thread without a limit, and that thread may be stuck looking up the host.
        stopper = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopper.start()
        stopper.join(2)

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _socket_opened(self, _client: Any, _data: Any, stream: Any) -> None:
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _answered(self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure or self._closed:
            self._report(f"refused: {reason}")
            return
        # paho would now repeat what was never acknowledged, old setpoints too, and has no public way to stop that.
        with self._client._out_message_mutex:
            self._client._out_messages.clear()
            self._client._inflight_messages = 0
        with self._lock:
            self.connected, self.problem, self._unsent = True, "", 0
            topics = [(topic, max(qos for _, qos in entries)) for topic, entries in self._receivers.items()]
            greeters = list(self._greeters)
        log.info("MQTT broker %s: connected", self.address)
        for topic, qos in topics:
            _shielded(self._client.subscribe, topic, qos)
        for greeter in greeters:
            _shielded(greeter)

    def _unreachable(self, *_: Any) -> None:
        self._report(f"unreachable: {sys.exception()}")  # paho calls this while it handles the error

    def _disconnected(self, *_: Any) -> None:
        if not self.problem.startswith("refused"):
            self._report("connection lost")

    def _report(self, problem: str) -> None:
        self.connected = False
        if problem != self.problem and not self._closed:
            self.problem = problem
            log.warning("MQTT broker %s: %s", self.address, problem)

    def _sent(self, *_: Any) -> None:
        with self._lock:
            self._unsent = max(0, self._unsent - 1)

    def _received(self, _client: Any, _data: Any, message: Any) -> None:
        topic = message.topic
        with self._lock:
            callbacks = [
                callback
                for pattern, entries in self._receivers.items()
                if pattern == topic or (("+" in pattern or "#" in pattern) and self._matches(pattern, topic))
                for callback, _ in entries
            ]
        for callback in callbacks:
            _shielded(callback, topic, message.payload, bool(message.retain))


def _shielded(callback: Callable[..., object], *arguments: object) -> None:
    try:
        callback(*arguments)
    except Exception:
        log.exception("an MQTT callback failed")
