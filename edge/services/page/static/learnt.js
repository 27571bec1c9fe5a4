// What the controller has measured of each battery, building and tank, beside what the site file says.

import { byId, html, percent, power, showList } from "./common.js";

const digits = (number) => String(Number(number.toPrecision(3)));

function curve(points) {
  const first = points[0].kw;
  const last = points.find((point) => point.kw === points.at(-1).kw);
  return last.kw > 0.95 * first ? `${power(first)} throughout` : `${power(first)}, ${power(last.kw)} at ${percent(last.soc)}`;
}

const VALUES = {
  capacity_kwh: ["Capacity", (kwh) => `${digits(kwh)} kWh`],
  round_trip: ["Round trip", percent],
  charge_curve: ["Charging", curve],
  capacity_kwh_per_c: ["Heat capacity", (kwh) => `${digits(kwh)} kWh per °C`],
  loss_kw_per_c: ["Heat loss", (kw) => `${digits(kw)} kW per °C`],
};

function noteOf({ filed, measured, used, lacks }, words) {
  if (measured == null) return lacks ? `From the site file. Learning needs a reading of ${lacks}.` : "From the site file. Still learning.";
  if (JSON.stringify(used) !== JSON.stringify(filed)) return `Learnt. The site file says ${words(filed)}.`;
  return words(measured) === words(filed) ? "From the site file, and measured the same." : `From the site file. Measured: ${words(measured)}.`;
}

function row([key, finding]) {
  const [name, words] = VALUES[key];
  const note = html("span", { class: "soft" }, noteOf(finding, words));
  return html("div", { class: "finding" }, html("span", {}, name), html("b", {}, words(finding.used)), note);
}

export function showLearnt(assets) {
  const items = assets
    .filter((asset) => asset.learnt)
    .map(({ name, learnt }) => html("li", {}, html("h3", {}, html("bdi", {}, name)), ...Object.entries(learnt).map(row)));
  showList(byId("findings"), items);
  byId("learnt").hidden = !items.length;
}
