import contextlib
import json
import random
import socket

import pytest

from drivers.errors import InputError
from edge.services.page import server
from edge.services.page.messages import MAX_BODY_BYTES, MAX_HEAD_BYTES, RefusedError, Response, parsed
from tests.edge.services.running import BASE, PATIENCE_S, WEB, Running, charger, eventually

TOKEN = "correct-horse-battery"
RESUME = {"key": "paused", "value": False}
DATA_PATHS = ("/api/status", "/api/plan", "/health", "/metrics")


def connect(address):
    return socket.create_connection(address, PATIENCE_S)


def whole_answer(stream):
    return b"".join(iter(lambda: stream.recv(1 << 16), b""))


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('[web]\nhost = "0.0.0.0"', "web.token: missing"),
        ('[web]\nhost = "::"', "web.token: missing"),
        ('[web]\nhost = "192.168.1.5"', "web.token: missing"),
        ('[web]\nhost = "pi.local"', "web.host: must be an IP address"),
        ('[web]\nhost = ""', "web.host: must be an IP address"),
        ('[web]\ntoken = "hunter2"', "web.token: must be 16 to 256"),
        (f'[web]\ntoken = "{TOKEN}"\ntoken_file = "t"', "either token or token_file"),
        ('[mqtt]\n[home_assistant]\ndiscovery_prefix = "ha/#"', "without wildcards"),
    ],
)
def test_the_site_file_refuses_what_is_unsafe_and_echoes_no_secret(site_from, table, complaint):
    with pytest.raises(InputError, match=complaint) as raised:
        site_from(table)
    assert "hunter2" not in str(raised.value)
    assert TOKEN not in str(raised.value)


def test_loopback_is_the_default_and_a_token_permits_more(site_from):
    assert site_from("[web]").web.host == site_from('[web]\nhost = "localhost"').web.host == "127.0.0.1"
    assert site_from(f'[web]\nhost = "0.0.0.0"\ntoken = "{TOKEN}"').web.host == "0.0.0.0"


def test_a_token_guards_all_but_the_empty_page(site_from, tmp_path):
    (tmp_path / "token").write_text(f"\ufeff{TOKEN}\r\n")
    with Running(site_from(BASE + charger("car") + WEB + 'token_file = "token"')) as running:
        for given in ("", "Bearer", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer é"):
            assert {running.request(path, Authorization=given).status for path in DATA_PATHS} == {401}
            assert running.post(RESUME, Authorization=given).status == 401
        assert running.request(f"/api/status?token={TOKEN}").status == 401
        assert running.request("/").status == 200
        response = running.post(RESUME, Authorization=f"Bearer {TOKEN}", Host="pi.local:8420")
        assert response.status == 200
        assert TOKEN not in response.text


def test_a_page_that_cannot_start_says_why_and_control_goes_on(site_from, tmp_path, home):
    (tmp_path / "token").write_text("short")
    for keys, cause in ((f"port = {home.address[1]}", "cannot listen on"), ('token_file = "token"', "must be 16")):
        with Running(site_from(BASE + charger("car", extra='mode = "now"') + "[web]\n" + keys)) as running:
            assert cause in eventually(lambda: running.runtime.health().get("web"))["web"]["detail"]
            eventually(lambda: running.home.plant.power_kw("ev") > 5)


@pytest.mark.parametrize("name", ["rebound.example", "localhost.example:8420", "127.0.0.1.example", "", "[x]"])
def test_a_foreign_name_for_loopback_is_refused(home, name):
    assert {home.request(path, Host=name).status for path in ("/", *DATA_PATHS)} == {403}
    assert home.post(RESUME, Host=name, Origin=f"http://{name}").status == 403


@pytest.mark.parametrize("name", ["localhost", "LOCALHOST:9000", "127.0.0.1:1", "[::1]:8420"])
def test_a_tunnel_may_change_the_port(home, name):
    assert home.post(RESUME, Host=name, Origin=f"http://{name}").status == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec_Fetch_Site": "same-site"},
        {"Sec_Fetch_Site": "cross-site"},
    ],
)
def test_other_sites_cannot_post(home, headers):
    assert home.post({"key": "paused", "value": True}, **headers).status == 403
    assert not home.runtime.controller.paused


def test_only_json_is_taken_and_no_preflight_is_granted(home):
    assert home.request("/api/command", "POST", json.dumps(RESUME), Content_Type="text/plain").status == 415
    for method in ("OPTIONS", "GET"):
        response = home.request("/api/command", method, Origin="http://elsewhere.example")
        assert (response.status, response.getheader("Access-Control-Allow-Origin")) == (405, None)
    assert "frame-ancestors 'none'" in home.request("/").getheader("Content-Security-Policy")


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (b"GET /../routes.py HTTP/1.1\r\nHost: localhost\r\n\r\n", 404),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\nHost: localhost\r\n\r\n", 403),
        (b"GET /\r\n\r\n", 400),
        (b"\x16\x03\x01\x02", 400),
        (b"POST /api/command HTTP/1.1\r\nContent-Length: -1\r\n\r\n", 400),
        (b"POST /api/command HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n", 411),
        (b"POST /api/command HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % (MAX_BODY_BYTES + 1), 413),
        (b"POST /api/command HTTP/1.1\r\nContent-Length: 1000000\r\n\r\n" + b" " * 1_000_000, 413),
        (b"GET / HTTP/1.1\r\nCookie: " + b"x" * MAX_HEAD_BYTES, 431),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_and_large_requests_are_refused_without_waiting_for_the_rest(home, sent, code):
    with connect(home.address) as stream:
        stream.sendall(sent)
        assert whole_answer(stream).startswith(b"HTTP/1.1 %d " % code)


def test_head_has_a_length_and_no_body(home):
    with connect(home.address) as stream:
        stream.sendall(b"HEAD /api/status HTTP/1.1\r\nHost: localhost\r\n\r\n")
        head, _, body = whole_answer(stream).partition(b"\r\n\r\n")
    assert (head[:12], body) == (b"HTTP/1.1 200", b"")
    assert b"Content-Length: 0" not in head


def test_a_request_is_complete_only_at_its_last_byte_and_damage_is_only_ever_refused():
    whole = b"POST /api/command?x HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{}"
    assert [length for length in range(len(whole) + 1) if parsed(whole[:length])] == [len(whole)]
    chance, refused = random.Random(0), 0
    for _ in range(2000):
        damaged = bytearray(whole)
        damaged[chance.randrange(len(whole))] = chance.randrange(256)
        try:
            parsed(bytes(damaged))
        except RefusedError:
            refused += 1
    assert refused > 300


def test_more_stalled_clients_than_there_is_room_for_hold_up_nobody(home):
    with contextlib.ExitStack() as stalled:
        streams = [stalled.enter_context(connect(home.address)) for _ in range(server.MAX_CONNECTIONS + 20)]
        streams[-1].sendall(b"POST /api/command HTTP/1.1\r\nContent-Length: 100\r\n\r\n{")
        ticks = home.runtime.ticks
        eventually(lambda: home.get()["health"]["controller"]["loop"]["ticks"] > ticks + 2)
        assert streams[0].recv(1) == b""  # the oldest made room


def test_a_client_that_does_not_read_holds_up_nobody_and_is_dropped_in_time(monkeypatch):
    large = Response(200, "text/plain", b"x" * (16 << 20))
    serving = server.Server("127.0.0.1", 0, lambda request: large)
    serving.start()
    address = ("127.0.0.1", serving.port)
    try:
        with connect(address) as deaf, connect(address) as other:
            for stream in (deaf, other):
                stream.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert whole_answer(other).endswith(large.body)
        monkeypatch.setattr(server, "LIFETIME_S", 0.05)
        with connect(address) as silent:
            assert silent.recv(1) == b""
    finally:
        serving.stop()
