"""The Modbus client, against pymodbus's server and against scripted misbehaviour."""

import asyncio
import contextlib
import os
import select
import socket
import threading
import time
import tty

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.device import NoLink, Unreachable
from drivers.modbus.link import open_link
from drivers.portable.frames import Refused, rtu_frame
from drivers.ports import Host, Port


@contextlib.contextmanager
def null_modem():
    """The paths of two pseudo-terminals that are wired together."""
    (left, left_end), (right, right_end) = os.openpty(), os.openpty()
    done = threading.Event()

    def carry():
        while not done.is_set():
            for source in select.select([left, right], [], [], 0.05)[0]:
                os.write(left + right - source, os.read(source, 1024))

    for end in (left_end, right_end):
        tty.setraw(end)
    (thread := threading.Thread(target=carry)).start()
    yield os.ttyname(left_end), os.ttyname(right_end)
    done.set()
    thread.join()
    for descriptor in (left, left_end, right, right_end):
        os.close(descriptor)


@pytest.fixture(params=["tcp", "gateway", "pty"])
def to_pymodbus(request):
    bits = [True, False, True, *[False] * 6, True, *[False] * 6]
    blocks = [[SimData(0, values=list(bits), datatype=DataType.BITS)] for _ in range(2)]
    blocks += [[SimData(100, values=list(range(n, n + 125)), datatype=DataType.REGISTERS)] for n in (1000, 2000)]
    device, loop = SimDevice(7, simdata=tuple(blocks)), asyncio.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever)).start()

    async def start(ours, theirs):
        framer = FramerType.SOCKET if request.param == "tcp" else FramerType.RTU
        if request.param == "pty":
            await (server := ModbusSerialServer(device, port=theirs)).serve_forever(background=True)
            return server, Port(ours)
        await (server := ModbusTcpServer(device, framer=framer, address=("127.0.0.1", 0))).serve_forever(
            background=True
        )
        return server, Host(*server.transport.sockets[0].getsockname(), rtu_frames=request.param == "gateway")

    try:
        with null_modem() as paths:
            server, place = asyncio.run_coroutine_threadsafe(start(*paths), loop).result(60)
            with contextlib.closing(open_link(place, 30, 0)) as link:
                yield link
            asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(60)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_every_function_against_an_independent_server(to_pymodbus):
    link = to_pymodbus
    assert link.read(7, "holding", 100, 125) == list(range(1000, 1125))
    assert link.read(7, "input", 103, 2) == [2003, 2004]
    assert link.read(7, "discrete", 0, 10) == [1, 0, 1, 0, 0, 0, 0, 0, 0, 1]
    link.write(7, "coil", 1, [1], single=True)
    link.write(7, "holding", 100, [0xFFFF], single=True)
    link.write(7, "holding", 101, [0x8000, 5], single=False)
    with pytest.raises(Refused, match="unit 7, reading holding 900: no such register"):
        link.read(7, "holding", 900, 1)
    with pytest.raises(Refused, match="writing holding 900"):
        link.write(7, "holding", 900, [1], single=False)
    assert (link.read(7, "coil", 0, 4), link.read(7, "holding", 100, 4)) == ([1, 1, 1, 0], [0xFFFF, 0x8000, 5, 1003])


@pytest.fixture
def scripted():
    """A link to a server that answers each request with the next list of packets. None hangs up."""
    with socket.create_server(("127.0.0.1", 0)) as server, contextlib.ExitStack() as stack:

        def serve(script):
            with contextlib.suppress(OSError):
                while script:
                    with server.accept()[0] as stream, contextlib.suppress(ConnectionError):
                        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        while stream.recv(1024) and (packets := script.pop(0)) is not None:
                            for packet in packets:
                                stream.sendall(packet)
                                time.sleep(0.002)

        def link(*script, timeout_s=30, **keys):
            threading.Thread(target=serve, args=(list(script),), daemon=True).start()
            return stack.enter_context(contextlib.closing(open_link(Host(*server.getsockname(), **keys), timeout_s, 0)))

        yield link


def tcp(transaction, text):
    body = bytes.fromhex(text)
    return transaction.to_bytes(2) + bytes(2) + len(body).to_bytes(2) + body


def bytewise(frame):
    return [bytes([byte]) for byte in frame]


def test_an_answer_to_another_transaction_is_dropped_and_a_split_one_is_joined(scripted):
    assert scripted([tcp(9, "01 0302 0009"), *bytewise(tcp(1, "01 0302 0005"))]).read(1, "holding", 0, 1) == [5]


@pytest.mark.parametrize(
    "packets, complaint",
    [
        ([tcp(1, "02 0302 0005")], "unit 2 answered"),
        ([tcp(1, "01 0402 0005")], "does not fit"),
        ([tcp(1, "01 0304 0005 0006")], "does not fit"),
        ([tcp(1, "01 0301 0005")], "does not fit"),
        ([b"HTTP/1.1 400 Bad Request"], "garbled"),
        (None, "closed"),
    ],
)
def test_a_wrong_answer_is_refused_and_the_next_request_starts_afresh(scripted, packets, complaint):
    link = scripted(packets, [tcp(2, "01 0302 0007")])
    with pytest.raises(Unreachable, match=f"127.0.0.1:.* unit 1, reading holding 0: .*{complaint}"):
        link.read(1, "holding", 0, 1)
    assert link.read(1, "holding", 0, 1) == [7]


def test_an_rtu_answer_is_found_among_noise_and_a_leftover_is_not_taken_for_the_next(scripted):
    five, seven = (rtu_frame(1, bytes([3, 2, 0, value])) for value in (5, 7))
    echo, anothers = rtu_frame(1, bytes.fromhex("0300000001")), rtu_frame(2, bytes.fromhex("03020009"))
    link = scripted([b"\0\x01\x03", echo, anothers, *bytewise(five[:-1]), five[-1:] + five], [seven], rtu_frames=True)
    assert [link.read(1, "holding", 0, 1) for _ in range(2)] == [[5], [7]]


@pytest.mark.parametrize("rtu_frames", [False, True])
def test_silence_is_a_timeout(scripted, rtu_frames):
    with pytest.raises(Unreachable, match=r"no answer within 0\.05 s"):
        scripted([], timeout_s=0.05, rtu_frames=rtu_frames).read(1, "holding", 0, 1)


def test_a_serial_port_that_is_unplugged_is_an_outage():
    master, end = os.openpty()
    link = open_link(Port(os.ttyname(end)), 0.02, 0)
    link._stream = link._connect()
    assert link._silence_s == pytest.approx(0.004, abs=1e-4)  # three and a half bytes at 9600 baud
    os.close(master)
    with pytest.raises(Unreachable, match="the link broke"):
        link.read(1, "holding", 0, 1)
    with pytest.raises(NoLink):
        link.read(1, "holding", 0, 1)
    os.close(end)
