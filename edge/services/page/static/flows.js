// The picture of what flows now. Sources stand above and consumers below, joined at the meter cupboard.

import { IDLE_KW, byId, icon, percent, power, roleOf, say, sum, svg } from "./common.js";

const HUB = { x: 200, y: 143 };
const RADIUS = 25;

// `kw` flows from the node to the hub, and is null if unknown.
function nodesOf(status) {
  const group = (role) => status.assets.filter((asset) => roleOf(asset) === role);
  const drawn = (assets) => (assets.every((asset) => asset.kw == null) ? null : -sum(assets.map((asset) => asset.kw)));
  const [batteries, cars, loads, generators] = ["battery", "ev", "load", "generator"].map(group);
  const hasSolar = status.pv_peak_kw != null || status.pv_kw != null;
  const onlyChargers = cars.length === status.assets.length && cars.length && !hasSolar && status.load_kw === 0;
  const way = (kw, out, back, still) => (kw > IDLE_KW ? out : kw < -IDLE_KW ? back : still);
  const above = [
    hasSolar && { role: "solar", label: "Solar", kw: status.pv_kw },
    { role: "grid", label: way(status.grid_kw, "From grid", "To grid", "Grid"), kw: status.grid_kw },
    batteries.length && { role: "battery", label: batteryLabel(batteries), kw: drawn(batteries) },
    generators.length && { role: "generator", label: "Generator", kw: drawn(generators) },
  ];
  const below = [
    !onlyChargers && { role: "house", label: "House", kw: status.load_kw == null ? null : -status.load_kw },
    cars.length && { role: "ev", label: cars.length > 1 ? `${cars.length} chargers` : "Car", kw: drawn(cars) },
    loads.length && { role: "load", label: "Flexible loads", kw: drawn(loads) },
  ];
  return [above, below].flatMap((row, lower) =>
    row.filter(Boolean).map((node, at, all) => ({ ...node, side: lower ? 1 : -1, x: (400 * (at + 0.5)) / all.length })),
  );
}

function batteryLabel(batteries) {
  if (batteries.some((battery) => battery.soc == null)) return "Battery";
  const stored = sum(batteries.map((battery) => battery.soc * battery.capacity_kwh));
  return `Battery ${percent(stored / sum(batteries.map((battery) => battery.capacity_kwh)))}`;
}

function shapeOf({ role, x, side }) {
  const y = HUB.y + side * 74;
  const route = `M${x} ${y - side * RADIUS}C${x} ${HUB.y + side * 8} ${HUB.x} ${HUB.y + side * 34} ${HUB.x} ${HUB.y}`;
  return svg(
    "g",
    { class: role },
    svg("path", { class: "wire", d: route }),
    svg("path", { class: "current", d: route }),
    svg("g", { class: "badge", transform: `translate(${x} ${y}) scale(1.25)` }, svg("circle", { r: 20 }), icon(role)),
    svg("text", { class: "value", x, y: side < 0 ? y - 33 : y + 46 }),
    svg("text", { class: "label", x, y: side < 0 ? y - 54 : y + 63 }),
  );
}

// The house is what the meter leaves once all else is taken off, so any missing reading hides it.
function whyUnknown({ grid_kw, pv_kw, pv_peak_kw, load_kw, assets }) {
  if (load_kw != null) return "";
  const names = assets.filter((asset) => asset.kw == null).map((asset) => asset.name);
  const missing = grid_kw == null ? "the grid meter" : pv_kw == null && pv_peak_kw != null ? "the solar inverter" : names.slice(0, 3).join(", ");
  return `The house's own use is unknown without a reading from ${missing || "every inverter"}.`;
}

export function showFlows(status) {
  say(byId("unknown"), whyUnknown(status));
  byId("unknown").hidden = status.load_kw != null;
  const picture = byId("flows");
  const nodes = nodesOf(status);
  const layout = nodes.map((node) => node.role).join();
  if (picture.dataset.layout !== layout) {
    picture.dataset.layout = layout;
    picture.replaceChildren(...nodes.map(shapeOf), svg("circle", { class: "hub", cx: HUB.x, cy: HUB.y, r: 6 }));
  }
  const spoken = nodes.map(({ role, label, kw }, at) => {
    const shape = picture.children[at];
    const value = kw == null ? "no reading" : power(Math.abs(kw));
    shape.dataset.flow = kw == null ? "unknown" : kw > IDLE_KW ? "out" : kw < -IDLE_KW ? "in" : "none";
    say(shape.querySelector(".value"), value);
    say(shape.querySelector(".label"), label);
    const doing = role === "battery" && { in: "charging ", out: "supplying " }[shape.dataset.flow];
    return `${label}: ${doing || ""}${value}`;
  });
  picture.setAttribute("aria-label", spoken.join(". "));
}
