"""umqtt makes its socket wait for ever once a message has begun. The board's stands in between."""

import socket

import pytest

from drivers.errors import RunError

OPEN = """
import socket
from gridling import mqtt
plain = socket.socket()
plain.connect(socket.getaddrinfo("127.0.0.1", port)[0][-1])
stream = mqtt.Impatient(plain)
stream.setblocking(False)
"""


def test_a_link_that_is_cut_inside_a_message_times_out(unix):
    with socket.create_server(("127.0.0.1", 0)) as server:
        unix.run(OPEN, port=server.getsockname()[1])
        with server.accept()[0] as broker:
            assert unix.value("stream.read(1)") is None
            unix.run("stream.setblocking(True)\nstream.write(bytearray(b'pingpong'), 4)")
            assert broker.recv(8) == b"ping"
            broker.sendall(b"0ab")
            assert unix.value("stream.read(1).decode()") == "0"
            with pytest.raises(RunError, match="stopped in the middle"):
                unix.run("mqtt.TIMEOUT_MS = 50\nstream.read(5)")
