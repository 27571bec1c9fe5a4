// What happened on a day, in a month or in a year. The address names it, as in #history/2026-06.

import { byId, fixed, html, percent, say, sentence, showList } from "./common.js";
import { MARGIN, Plot, axisFor } from "./plot.js";

const LENGTHS = { day: 10, month: 7, year: 4 };
// Each flow's tone, name and field, and whether it supplies the site (1) or draws on it (-1).
const FLOWS = [
  ["solar", "Solar", "pv_kwh", 1],
  ["battery", "From battery", "discharged_kwh", 1],
  ["grid", "Bought", "imported_kwh", 1],
  ["house", "House", "load_kwh", -1],
  ["ev", "Cars", "ev_kwh", -1],
  ["load", "Flexible loads", "flexible_kwh", -1],
  ["battery pale", "To battery", "charged_kwh", -1],
  ["grid pale", "Sold", "exported_kwh", -1],
];
const FORECASTS = [["solar", "Solar", "pv"], ["house", "House", "load"]];

const kindOf = (span) => Object.keys(LENGTHS).find((kind) => LENGTHS[kind] === span.length);
const dateOf = (span) => new Date(`${span}-01-01`.slice(0, 10));
const dated = (span, options) => dateOf(span).toLocaleDateString("en-GB", { ...options, timeZone: "UTC" });
const energy = (kwh) => `${fixed(kwh, Math.abs(kwh) < 100 ? 1 : 0)} kWh`;

function titleOf(span) {
  const parts = { day: { weekday: "short", day: "numeric", month: "short" }, month: { month: "long" } };
  return dated(span, { ...parts[kindOf(span)], year: "numeric" });
}

function beside(span, by) {
  const date = dateOf(span);
  const unit = { day: "Date", month: "Month", year: "FullYear" }[kindOf(span)];
  date[`setUTC${unit}`](date[`getUTC${unit}`]() + by);
  return date.toISOString().slice(0, span.length);
}

class Past extends Plot {
  show({ span, rows, total }, status, locale) {
    const kind = kindOf(span);
    const daily = kind === "day";
    if (span !== this.span) this.chosenS = null;
    Object.assign(this, { span, kind, daily, locale, unit: daily ? "kW" : "kWh" });
    this.billed = total.cost != null;
    this.compared = this.billed && Math.max(...rows.map((row) => Math.abs(row.saved ?? 0))) > 0;
    const running = { cost: 0, plain_cost: 0 };
    this.slots = rows.map((row) => {
      const soFar = daily && row.cost != null ? Object.keys(running).map((key) => [key, (running[key] += row[key])]) : [];
      return { ...row, ...Object.fromEntries(soFar), reason: row.seconds ? sentence(row.reason ?? "", status.assets) : "Nothing was recorded" };
    });
    const amount = (field) => (slot) => (slot[field] == null ? undefined : slot[field] * (daily ? 3600 / slot.seconds : 1));
    this.flows = FLOWS.filter(([, , field]) => Math.abs(total[field]) > 0.005).map(([role, name, field, sign]) => [role, name, amount(field), sign]);
    const whole = (slot) => daily || slot.billed_seconds > 0.9 * slot.seconds; // else it was forecast only in part
    this.forecasts = FORECASTS.filter(([, , field]) => total[`${field}_forecast_kwh`] > 0.005 && total[`${field}_kwh`] > 0.005).map(
      ([role, name, field]) => [role, name, amount(`${field}_kwh`), (slot) => (whole(slot) ? amount(`${field}_forecast_kwh`)(slot) : undefined)],
    );
    const bills = [["bill", "Your bill"], ["plain", "Self-consumption's"]].slice(0, this.billed + this.compared);
    this.refresh([...bills, ...this.flows, ...(this.has("buy") ? [["buy", "Buying price"], ["sell", "Selling price"]] : [])]);
  }

  has(field) {
    return this.slots.some((slot) => slot[field] != null);
  }

  scale(title, height, values, ticks = 4, label = undefined) {
    return this.panel(title, height, axisFor(this.slots.flatMap((slot) => values.map((value) => value(slot) ?? 0)), ticks), label);
  }

  line(kind, y, value) {
    this.path(`line ${kind}`, this.steps(this.slots, (slot) => y(value(slot))));
  }

  drawPanels() {
    if (this.billed) this.drawBills();
    if (this.flows.length) this.drawFlows();
    if (this.has("buy")) {
      const y = this.scale(this.daily ? "Price per kWh" : "Mean price per kWh", 60, [(slot) => slot.buy, (slot) => slot.sell]);
      this.path("area buy", this.steps(this.slots, (slot) => y(slot.buy), y(0)));
      for (const side of ["sell", "buy"]) this.line(side, y, (slot) => slot[side]);
    }
    if (this.has("soc")) {
      const y = this.panel(this.daily ? "Battery charge" : "Mean battery charge", 48, { low: 0, high: 1, ticks: [0, 1] }, percent);
      this.path("area battery", this.steps(this.slots, (slot) => y(slot.soc), y(0)));
      this.line("battery", y, (slot) => slot.soc);
    }
    if (this.forecasts.length) {
      const y = this.scale(`Forecast (dashed) and outcome, ${this.unit}`, 90, this.forecasts.flatMap((forecast) => forecast.slice(2)));
      for (const [role, , outcome, forecast] of this.forecasts) {
        this.line(role, y, outcome);
        this.line(`guessed ${role}`, y, forecast);
      }
    }
    if (this.daily) this.drawHours();
    else this.drawDates();
  }

  drawBills() {
    const [own, plain] = [(slot) => slot.cost, (slot) => slot.plain_cost];
    const y = this.scale(this.daily ? "The bill so far" : "The bill", 90, [own, plain], 5);
    if (this.daily) {
      if (this.compared) this.line("plain", y, plain);
      this.line("bill", y, own);
    } else {
      this.bars("bill", y, own, [], [0.12, this.compared ? 0.5 : 0.88]);
      if (this.compared) this.bars("plain", y, plain, [], [0.5, 0.88]);
    }
  }

  drawFlows() {
    const signed = this.flows.map(([, , value, sign]) => (slot) => sign * value(slot));
    const piles = [1, -1].map((sign) => (slot) => this.pile(slot, signed, sign));
    const y = this.scale(`Supplied (up) and used (down), ${this.unit}`, 170, piles, 7, (tick) => String(Math.abs(tick)));
    this.flows.forEach(([role], at) => this.bars(role, y, signed[at], signed.slice(0, at), this.daily ? [0, 1] : [0.12, 0.88]));
  }

  drawDates() {
    const every = Math.ceil(((this.kind === "year" ? 30 : 22) * this.slots.length) / (this.width - MARGIN.left));
    for (const slot of this.slots.filter((_, at) => at % every === 0)) {
      const label = dated(slot.span, this.kind === "year" ? { month: "short" } : { day: "numeric" });
      this.label("hour", this.x((slot.start_s + slot.end_s) / 2), label);
    }
  }

  usualS() {
    return (this.slots.findLast((slot) => slot.seconds) ?? this.slots[0]).start_s;
  }

  when(slot) {
    return this.daily ? `${this.locale.clock(slot.start_s)}–${this.locale.clock(slot.end_s)}` : titleOf(slot.span);
  }

  // Each has a name, its value in a slot, and how that is written.
  quantities() {
    const [money, price] = [2, 3].map((digits) => (amount) => this.locale.money(amount, digits));
    const flow = (amount) => (this.daily ? `${fixed(amount, 1)} kW` : energy(amount));
    return [
      this.billed && [this.daily ? "Bill so far" : "Bill", (slot) => slot.cost, money],
      this.compared && ["Self-consumption", (slot) => slot.plain_cost, money],
      this.compared && !this.daily && ["Saved", (slot) => slot.saved, money],
      ...this.flows.map(([, name, value]) => [name, value, flow]),
      this.has("buy") && ["Buy", (slot) => slot.buy, price],
      this.has("sell") && ["Sell", (slot) => slot.sell, price],
      this.has("soc") && ["Charge", (slot) => slot.soc, percent],
      ...this.forecasts.map(([, name, , value]) => [`${name} forecast`, value, flow]),
    ].filter(Boolean);
  }

  describe(slot) {
    Object.assign(byId("past-open"), { hidden: this.daily || !slot.seconds, href: `#history/${slot.span}` });
    say(byId("past-open"), `Open ${this.when(slot)}`);
    const idle = this.flows.filter(([, , value]) => Math.abs(value(slot)) < 0.05).map(([, name]) => name);
    const known = this.quantities().filter(([name, value]) => value(slot) != null && !idle.includes(name));
    return { when: this.when(slot), figures: known.map(([name, value, written]) => `${name} ${written(value(slot))}`) };
  }

  columns() {
    const cells = this.quantities().map(([name, value, written]) => [name, (slot) => (value(slot) == null ? "" : written(value(slot)))]);
    return [["When", (slot) => this.when(slot)], ...cells, ["Why", (slot) => slot.reason]].slice(0, this.daily ? undefined : -1);
  }
}

const past = new Past("past-");

function link(id, span, possible = true) {
  if (possible) byId(id).href = `#history/${span}`;
  else byId(id).removeAttribute("href");
}

function showChoices({ span, first_day: first, today }) {
  say(byId("past-title"), titleOf(span));
  link("past-before", beside(span, -1), span > first.slice(0, span.length));
  link("past-after", beside(span, 1), span < today.slice(0, span.length));
  const day = [today, first, `${span}-01-01`.slice(0, 10)].find((candidate) => candidate.startsWith(span));
  for (const [kind, length] of Object.entries(LENGTHS)) {
    link(`past-${kind}`, day.slice(0, length));
    byId(`past-${kind}`).setAttribute("aria-current", length === span.length);
  }
}

function showTotals({ total }, locale) {
  const figure = (name, text, tone = "") => html("div", {}, html("dt", {}, name), html("dd", { class: tone }, text));
  const bills = [
    figure("Your bill", locale.money(total.cost)),
    figure("With self-consumption", locale.money(total.plain_cost)),
    figure("Saved", locale.money(total.saved), total.saved >= 0.005 ? "good" : ""),
  ];
  showList(byId("past-bills"), past.billed ? bills.slice(0, past.compared ? 3 : 1) : []);
  const flows = FLOWS.filter(([, , field]) => Math.abs(total[field]) > 0.005);
  showList(byId("past-flows"), flows.map(([, name, field]) => figure(name, energy(total[field]))));
  const wear = total.plain_cost - total.cost - total.saved;
  const unbilledH = Math.round((total.seconds - (total.billed_seconds ?? 0)) / 3600);
  const notes = [
    !total.seconds && "Nothing was recorded in this time.",
    Math.abs(wear) >= 0.005 && `The saving allows for ${locale.money(Math.abs(wear))} ${wear > 0 ? "more" : "less"} in wear and other costs that are not on the bill.`,
    unbilledH > 0 && `The bill leaves out ${unbilledH} h of this time, in which the grid flow or the price was not recorded.`,
  ];
  say(byId("past-note"), notes.filter(Boolean).join(" "));
}

// `download` takes a path and the name to save it under.
export function showHistory(answer, status, locale, download) {
  byId("past-drawn").hidden = !answer.total.seconds;
  past.show(answer, status, locale);
  showChoices(answer);
  showTotals(answer, locale);
  byId("past-sessions").hidden = !status.assets.some((asset) => asset.kind === "ev");
  for (const file of ["series", "sessions"]) {
    byId(`past-${file}`).onclick = () => download(`api/history/${answer.span}/${file}.csv`, `${file}-${answer.span}.csv`);
  }
}
