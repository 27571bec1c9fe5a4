"""Parts of site files for scenarios, and ways to change the typical devices."""

from dataclasses import replace

from edge.services.page.messages import Request
from edge.services.page.routes import Routes
from edge.site.devices import Device
from sim.generated.sites import site_of
from sim.live.equipment import equipped

PV = "[pv]\npeak_kw = 9\ncurtailable = true\n"
FUSE = "[grid]\nfuse_a = 20\n"
EXPORT_LIMIT = "[grid]\nexport_limit_kw = 1.5\n"
EXPORT_COSTS = "[tariff]\nbuy = 0.25\nsell = -0.06\n"
CHEAP_AT_THREE = '[tariff]\nbuy = [{ from = "02:00", to = "04:00", price = 0.06 }, { price = 0.45 }]\n'
SELF = '[control]\npolicy = "self"\nhorizon_hours = 4\n'
PLANNED = "[control]\nhorizon_hours = 16\ncoarsen_after_hours = 2\n"


def table(kind, /, **keys):
    return f"[[{kind}]]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


def battery(**keys):
    return table("battery", **{"capacity_kwh": 12, "charge_kw": 4.5, "discharge_kw": 4.5} | keys)


def car(mode, **keys):
    return table("ev", **{"charge_kw": 11.04, "mode": mode} | keys)


def heat_pump(**keys):
    room = {"capacity_kwh_per_c": 4, "loss_kw_per_c": 0.15, "ambient_c": 2, "min_c": 19, "max_c": 22}
    return table("thermal", name="pump", kind="heating", power_kw=1.8, cop=3.5, dwell_minutes=4, **room | keys)


def changed(site, name, **keys):
    site = equipped(site_of(site)) if isinstance(site, str) else site
    return replace(site, device=tuple(replace(d, **keys) if d.name == name else d for d in site.device))


def without_own_mode(text):
    """The battery takes a power and nothing else, so the controller must close the loop."""
    order = next(d for d in equipped(site_of(text)).device if d.name == "battery").setpoints["battery_kw"]
    return changed(text, "battery", setpoints={"battery_kw": replace(order, release=None)})


def with_inverter(text, profile):
    """One device, named "meter", serves as meter, battery and PV."""
    site = equipped(site_of(text))
    if profile == "mqtt":
        return site
    others = [device for device in site.device if device.name not in ("meter", "pv", "battery")]
    return replace(site, device=(Device(name="meter", profile=profile, host="127.0.0.1"), *others))


def health_code(home):
    return Routes(home.runtime, None).answer(Request("GET", "/health", {"host": "localhost"}, b"", "127.0.0.1")).code
