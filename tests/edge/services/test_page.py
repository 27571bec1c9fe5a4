from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.edge.core.learning.test_learning import Cycling
from tests.edge.services.browser import open_browser, set_screen
from tests.edge.services.running import BASE, BATTERY, ODD_NAME, WEB, Running, charger, eventually


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, running, width=1200):
        set_screen(self.browser, width)
        self.browser.get(running.url)

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def one(self, selector):
        return eventually(lambda: self.all(selector))[0]

    def text(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((node) => node.textContent).join('|')"
        return self.browser.execute_script(script, selector).replace("\xa0", " ")

    def shows(self, selector, words):
        """Asks as it would on coming back into view, to spare the wait for its next poll."""

        def there():
            self.browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")
            return words in self.text(selector)

        return words in self.text(selector) or eventually(there)

    def fill(self, selector, text):
        script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input', {bubbles: true}))"
        self.browser.execute_script(script, self.one(selector), text)

    def fits(self):
        return self.browser.execute_script("const e = document.documentElement; return e.scrollWidth <= e.clientWidth")

    def errors(self):
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["source"] != "network"]


@pytest.fixture(scope="module")
def browser():
    with open_browser() as opened:
        yield opened


@pytest.fixture
def page(browser):
    page = Page(browser)
    yield page
    browser.get("about:blank")
    assert page.errors() == []


def test_a_home_shows_its_flows_plan_and_health_with_names_as_text(page, home):
    page.open(home)
    page.shows("#state", "Following the plan")
    assert page.text("#flows :is(.solar, .house, .ev) .label") == "Solar|House|Car"
    assert page.text("#sell") == "€0.050"
    assert page.text(".asset .name") == f"battery|{ODD_NAME}"
    assert page.shows("#reasons", ODD_NAME)
    assert page.shows("#main-parts", "Device: inverter")
    assert page.one("#saving").is_displayed()
    page.one("#slots summary").click()
    assert page.shows("#table", "0.540")
    assert page.all("main img") == []
    fetched = page.browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert all(url.startswith(home.url + "/") for url in fetched)


def test_it_fits_a_small_phone_and_works_by_keyboard_with_every_control_named(page, home):
    page.open(home, 320)
    page.one("#chart svg")
    assert page.fits()
    controls = [node for node in page.all("input, button, summary, [role=slider], [role=img]") if node.is_displayed()]
    assert len(controls) > 12
    assert [node.get_attribute("outerHTML") for node in controls if not node.accessible_name] == []
    page.one("#chart").send_keys("\ue014\ue014")  # the right arrow
    assert page.one("#chart").get_attribute("aria-valuenow") == "2"
    assert "Sell €0.050" in page.one("#chart").get_attribute("aria-valuetext")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_has_enough_contrast(page, home, scheme):
    def luminance(name):
        colour = page.browser.execute_script(
            "return getComputedStyle(document.body).getPropertyValue(arguments[0])", name
        )
        digits = colour[1:] if len(colour) == 7 else "".join(2 * digit for digit in colour[1:])
        linear = [((channel / 255 + 0.055) / 1.055) ** 2.4 for channel in bytes.fromhex(digits)]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2] + 0.05

    page.open(home)
    set_screen(page.browser, 1200, scheme=scheme)
    grounds = [luminance("--page"), luminance("--card")]
    assert (grounds[0] < 0.2) == (scheme == "dark")
    for ink in map(luminance, ("--ink", "--soft", "--good", "--warn", "--bad", "--accent")):
        assert min(max(ink / ground, ground / ink) for ground in grounds) >= 4.5


def test_the_controls_reach_the_controller(page, home):
    page.open(home)
    page.one("input[value=solar]").click()
    eventually(lambda: home.asset(ODD_NAME)["mode"] == "solar")

    page.fill("[name=ready]", "06:45")
    page.fill(".ev [name=percent]", "80")
    home.post({"target": "battery", "key": "reserve_soc", "value": 0.3})
    page.shows(".reserve b", "30%")  # so an update has come by in the middle of the edit
    page.one(".ev button").click()
    eventually(lambda: home.asset(ODD_NAME)["target_soc"] == 0.8)
    assert home.asset(ODD_NAME)["ready_by"] == "06:45"
    eventually(lambda: not page.all(".ev button.primary"))
    page.fill(".ev [name=percent]", "")
    page.one(".ev button").click()
    eventually(lambda: home.asset(ODD_NAME)["target_soc"] is None)

    page.one(".reserve input").send_keys("\ue014")
    eventually(lambda: home.asset("battery")["reserve_soc"] == 0.31)

    page.one("#cap-kw").send_keys("4.2\n")
    page.shows("#cap-note", "4.2 kW until")
    page.one("#lift").click()
    page.shows("#cap-note", "None set")

    page.one("#pause").click()
    page.shows("#state", "Paused")
    assert home.runtime.controller.paused
    page.one("#pause").click()
    page.shows("#state", "Following the plan")
    home.post({"target": ODD_NAME, "key": "mode", "value": "smart"})


def test_wishes_are_set_shown_and_ended_on_a_phone(page, home):
    page.open(home, 320)
    page.one(".wish [value=charge]").click()
    page.fill(".wish [name=percent]", "90")
    page.fill(".wish [name=until]", "07:15")
    page.one(".wish button").click()
    page.shows("#wishes", "battery is to reach 90% by")
    assert "07:15" in page.text("#wishes") and page.fits()
    back = datetime.now(ZoneInfo("Europe/Amsterdam")) + timedelta(days=10)
    page.fill("#away-until", f"{back:%Y-%m-%d}T18:30")
    page.one("#away button").click()
    page.shows("#wishes", f"Away until {back:%a} {back.day} {back:%b}")
    assert home.get()["away_until_s"] == back.replace(hour=18, minute=30, second=0, microsecond=0).timestamp()
    page.one("#wishes button").click()
    page.shows("#away-note", "At home")
    page.one(".wish [value='']").click()
    eventually(lambda: not page.one("#wishes").is_displayed())
    assert home.get()["assets"][0]["wish"] is None
    assert "Capacity10 kWhFrom the site file. Still learning." in page.text("#findings")


def test_a_learnt_capacity_is_shown_and_the_plan_is_drawn_with_it(page, site_from):
    rig = Cycling(capacity_kwh=7.0)
    rig.run(8)
    with Running(site_from(BASE + BATTERY + WEB)) as running:
        running.runtime.call(lambda controller: (controller.restore(rig.controller.save()), controller.replan()))
        page.open(running, 320)
        page.shows("#findings", "kWhLearnt. The site file says 10 kWh.")
        assert running.get()["assets"][0]["capacity_kwh"] == pytest.approx(7, rel=0.03) and page.fits()
        eventually(lambda: any(s["stored_kwh"].get("battery", 9) < 4.8 for s in running.get("/api/plan")["slots"][:1]))


def test_a_refused_value_is_explained_and_put_back(page, home):
    page.open(home)
    page.one("[name=kwh]").send_keys("9999999\n")
    page.shows("#toast", "Not saved: target_kwh must be a number")
    eventually(lambda: page.one("[name=kwh]").get_property("value") == "")


def test_another_origin_cannot_command_through_the_browser(page, home):
    page.browser.get(home.url.replace("127.0.0.1", "localhost") + "/health")
    page.browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})
    page.browser.refresh()
    script = """const [url, done] = arguments, body = '{"key": "paused", "value": true}';
        const plain = fetch(url, {method: "POST", body, mode: "no-cors"});
        const typed = fetch(url, {method: "POST", body, headers: {"Content-Type": "application/json"}});
        Promise.allSettled([plain, typed]).then(done)"""
    page.browser.execute_async_script(script, home.url + "/api/command")
    page.browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": False})
    assert any("CORS" in error for error in page.errors())
    assert not home.runtime.controller.paused


def test_a_lone_charger_behind_a_token(page, site_from):
    with Running(site_from(BASE + charger("car") + WEB + 'token = "correct-horse-battery"')) as running:
        page.open(running, 375)
        page.shows("#state", "Locked")
        page.one("#token").send_keys("wrong\n")
        eventually(page.one("#wrong-token").is_displayed)
        page.fill("#token", "correct-horse-battery")
        page.one("#login button").click()
        page.shows(".asset .name", "car")
        page.browser.refresh()
        page.shows("#state", "Following the plan")
        assert [node.get_attribute("class") for node in page.all("#flows > g")] == ["grid", "ev"]
        assert page.one("#saving").is_displayed()


def test_thirty_chargers_each_keep_their_own_controls(page, site_from):
    chargers = "".join(charger(f"bay {number}", number) for number in range(1, 31))
    with Running(site_from(BASE.replace("0.1", "0.5").replace('"mpc"', '"self"') + chargers + WEB)) as running:
        page.open(running, 375)
        page.shows("#flows", "30 chargers")
        assert (len(page.all(".asset")), page.all(".asset[open]"), page.fits()) == (30, [], True)
        page.one(".asset:nth-child(17) summary").click()
        page.one(".asset:nth-child(17) input[value=off]").click()
        eventually(lambda: running.asset("bay 17")["mode"] == "off")
        assert len(page.all("input[value=smart]:checked")) == 29


def test_no_plan_then_a_lost_meter_then_no_controller(page, site_from):
    with Running(site_from(BASE.replace("stale_seconds = 600", "stale_seconds = 2") + BATTERY + WEB)) as running:
        running.planned()
        with running.held(running.runtime.planning.worker):
            ticks = running.runtime.ticks
            eventually(lambda: running.runtime.ticks > ticks + 1)  # a plan that was just ready is taken up
            running.runtime.call(lambda controller: controller.clock_jumped(0))
            page.open(running)
            page.shows("#state", "No plan yet")
            assert (page.text("#plan-note"), page.text("#buy")) == ("None yet", "–")
        page.one("#chart svg")
        running.home.rig.wires.stop()
        running.home.rig.wires = None
        page.shows("#state", "Meter lost")
        assert page.text("#flows .grid .value") == "no reading"
        assert page.text("#unknown") == "The house's own use is unknown without a reading from the grid meter."
        assert page.shows("#main-parts .bad", "Device: inverter")
        assert page.shows("#warnings", "Device: inverter") and page.one("#warnings").is_displayed()
        assert running.request("/health").status == 503
    page.shows("#banner", "The controller does not answer. What you see is from")
    assert not page.one("#pause").is_enabled()
    assert not page.one(".reserve input").is_enabled()
