import contextlib
import http.client
import http.server
import json
import threading

import pytest

from edge.services.page import access
from edge.services.page.messages import RefusedError, Request
from tests.edge.services.browser import open_browser
from tests.edge.services.running import BASE, BATTERY, PATIENCE_S, WEB, Running, charger, eventually

PROXY, PREFIX = "127.0.0.2", "/api/hassio_ingress/x"
RESUME = json.dumps({"key": "paused", "value": False})
FORWARDED = {"Host": "172.30.33.4:8420", "X-Forwarded-Host": "ha.local:8123", "X-Ingress-Path": PREFIX}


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


class _Proxy(http.server.BaseHTTPRequestHandler):
    """Shows the page in a frame and under a long path, as Home Assistant does."""

    def do_GET(self):
        status, headers, body = 200, [("Content-Type", "text/html")], f'<iframe src="{PREFIX}/"></iframe>'.encode()
        if self.path.startswith(PREFIX):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            forwarded = dict(self.headers) | FORWARDED | {"X-Forwarded-Host": self.headers["Host"]}
            link = http.client.HTTPConnection(*self.server.behind, timeout=PATIENCE_S, source_address=(PROXY, 0))
            with contextlib.closing(link):
                link.request(self.command, self.path.removeprefix(PREFIX), sent or None, forwarded)
                response = link.getresponse()
                status, headers, body = response.status, response.getheaders(), response.read()
        self.server.asked[self.path] = status
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET  # noqa: N815


def test_a_browser_shows_the_page_and_its_history_and_commands_through_the_proxy(site_from):
    site = site_from(BASE + BATTERY + WEB + f'ingress_from = "{PROXY}"\ntoken = "correct-horse-battery"')
    with (
        open_browser() as browser,
        Running(site) as running,
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), _Proxy) as proxy,
        contextlib.ExitStack() as stack,
    ):
        proxy.behind, proxy.asked = running.address, {}
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        stack.callback(proxy.shutdown)
        browser.get(f"http://127.0.0.1:{proxy.server_port}/")
        browser.switch_to.frame(0)
        eventually(lambda: browser.find_elements("css selector", ".asset"))
        browser.execute_script("document.getElementById('pause').click()")
        assert eventually(lambda: proxy.asked.get(f"{PREFIX}/api/command")) == 200
        browser.execute_script("document.getElementById('to-history').click()")
        eventually(lambda: any(path.startswith(f"{PREFIX}/api/history/") for path in list(proxy.asked)))
    assert set(proxy.asked.values()) == {200}
    assert {path for path in proxy.asked if not path.startswith(PREFIX)} <= {"/", "/favicon.ico"}
