import contextlib
import http.client
import json

import pytest

from edge.services.page import access
from edge.services.page.messages import RefusedError, Request
from tests.edge.services.running import BASE, PATIENCE_S, WEB, Running, charger

PROXY = "127.0.0.2"
RESUME = json.dumps({"key": "paused", "value": False})
FORWARDED = {"Host": "172.30.33.4:8420", "X-Forwarded-Host": "ha.local:8123", "X-Ingress-Path": "/api/hassio_ingress/x"}


def ask(running, source, path, body=None, **headers):
    connection = http.client.HTTPConnection(*running.address, timeout=PATIENCE_S, source_address=(source, 0))
    with contextlib.closing(connection):
        headers |= FORWARDED | {"Content-Type": "application/json"}
        connection.request("POST" if body else "GET", path, body, headers)
        return connection.getresponse()


@pytest.mark.parametrize(("token", "refusal"), [("", 403), ('token = "correct-horse-battery"', 401)])
def test_only_the_proxys_own_address_is_let_in_and_may_frame_the_page(site_from, token, refusal):
    with Running(site_from(BASE + charger("car") + WEB + f'ingress_from = "{PROXY}"\n{token}')) as running:
        assert ask(running, PROXY, "/api/status").status == 200
        assert ask(running, PROXY, "/").getheader("Content-Security-Policy").endswith("frame-ancestors 'self'")
        assert ask(running, PROXY, "/api/command", RESUME, Origin="http://ha.local:8123").status == 200
        assert ask(running, PROXY, "/api/command", RESUME, Origin="http://other.example").status == 403
        assert ask(running, "127.0.0.1", "/api/status", **{"X-Forwarded-For": PROXY}).status == refusal
        assert running.request("/").getheader("Content-Security-Policy").endswith("frame-ancestors 'none'")


def test_another_computer_cannot_pass_for_this_one_by_its_host_header(site_from):
    assert site_from('[web]\nhost = "0.0.0.0"\ningress_from = "172.30.32.2"').web.token is None
    with pytest.raises(RefusedError, match="through Home Assistant"):
        access.require_local_name(Request("GET", "/api/status", {"host": "localhost"}, b"", "172.30.33.9"))
