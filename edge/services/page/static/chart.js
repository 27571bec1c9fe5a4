// The plan: prices, power and stored energy over one time axis, with a cursor and a table.

import { IDLE_KW, byId, dotted, fixed, html, percent, power, roleOf, sentence, sum, svg } from "./common.js";

const MARGIN = { left: 40, right: 6, title: 32, axis: 24 };
const BARS = { battery: "Battery", ev: "Cars", load: "Flexible loads", generator: "Generator" };

// A range that holds zero and every value, and at most `count` round steps within it.
function axisFor(values, count) {
  const low = 1.08 * Math.min(0, ...values);
  const high = Math.max(low + 0.01, 0, 1.08 * Math.max(...values));
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return { low, high, ticks: Array.from({ length }, (_, at) => Number(((first + at) * step).toPrecision(6))) };
}

export class Chart {
  slots = [];
  chosenS = null; // the time under the cursor, or null for now

  constructor() {
    const frame = (this.frame = byId("chart"));
    new ResizeObserver(() => frame.clientWidth !== this.width && this.draw()).observe(frame);
    for (const type of ["pointermove", "pointerdown"]) frame.addEventListener(type, (event) => this.point(event));
    frame.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.choose(null));
    frame.addEventListener("keydown", (event) => this.step(event));
    byId("slots").addEventListener("toggle", () => this.tabulate());
  }

  show({ plan, slots }, status, locale) {
    const group = (role) => status.assets.filter((asset) => roleOf(asset) === role);
    const total = (values, assets) => sum(assets.map(({ name }) => Object.hasOwn(values, name) && values[name]));
    const batteries = group("battery").filter(({ name }) => slots.length && Object.hasOwn(slots[0].stored_kwh, name));
    const capacity = sum(batteries.map((battery) => battery.capacity_kwh));
    const roles = Object.keys(BARS).filter((role) => plan?.solved && group(role).length);
    Object.assign(this, { plan, locale, roles, hasStorage: capacity > 0 });
    this.slots = slots.map((slot) => ({
      ...slot,
      ...Object.fromEntries(roles.map((role) => [role, total(slot.assets_kw, group(role))])),
      soc: total(slot.stored_kwh, batteries) / capacity,
      reason: sentence(slot.reason, status.assets),
    }));
    this.startSoc = sum(batteries.map((battery) => battery.soc * battery.capacity_kwh)) / capacity;
    this.series = [
      ["solar", "Solar", (slot) => slot.pv_kw - slot.curtailed_kw],
      ["house", "House", (slot) => slot.load_kw],
      ...roles.map((role) => [role, BARS[role], (slot) => slot[role]]),
      ["grid", "Grid", (slot) => (plan.solved ? slot.grid_kw : 0)],
    ].filter(([, , value]) => this.slots.some((slot) => Math.abs(value(slot)) > IDLE_KW));
    byId("plan").hidden = !slots.length;
    const keys = [["buy", "Buying price"], ["sell", "Selling price"], ...this.series];
    byId("legend").replaceChildren(...keys.map(([role, name]) => html("li", { class: role }, name)));
    this.draw();
    this.tabulate();
  }

  x(seconds) {
    const [first, last] = [this.slots[0].start_s, this.slots.at(-1).end_s];
    return MARGIN.left + ((this.width - MARGIN.left - MARGIN.right) * (seconds - first)) / (last - first);
  }

  draw() {
    this.width = this.frame.clientWidth;
    if (!this.slots.length || !this.width) return;
    this.picture = svg("svg", { "aria-hidden": "true", width: this.width });
    this.bottom = 0;
    this.drawPrices();
    if (this.series.length) this.drawPowers();
    if (this.hasStorage) this.drawCharge();
    this.drawHours();
    this.cursor = svg("rect", { class: "cursor", y: MARGIN.title, height: this.bottom - MARGIN.title });
    this.picture.append(this.cursor);
    this.picture.setAttribute("height", this.bottom + MARGIN.axis);
    this.frame.replaceChildren(this.picture);
    this.choose(this.chosenS);
  }

  // Adds a panel below the last, and returns its scale.
  panel(title, height, { low, high, ticks }, label = (tick) => String(tick).replace("-", "−")) {
    const top = this.bottom + MARGIN.title;
    const y = (value) => top + (height * (high - value)) / (high - low);
    this.bottom = top + height;
    this.picture.append(svg("text", { class: "title", x: MARGIN.left, y: top - 8 }, title));
    for (const tick of ticks) {
      this.path(tick ? "rule" : "rule zero", `M${MARGIN.left} ${y(tick)}H${this.width - MARGIN.right}`);
      this.picture.append(svg("text", { class: "tick", x: MARGIN.left - 6, y: y(tick) + 4 }, label(tick)));
    }
    return y;
  }

  path(kind, d) {
    this.picture.append(svg("path", { class: kind, d }));
  }

  steps(slots, height) {
    return slots.map((slot, at) => `${at ? "L" : "M"}${this.x(slot.start_s)} ${height(slot)}H${this.x(slot.end_s)}`).join("");
  }

  floored(outline, floor) {
    return `${outline}V${floor}H${MARGIN.left}z`;
  }

  drawPrices() {
    const knownUntil = this.plan.prices_known_until_s ?? Infinity;
    const guessed = this.slots.filter((slot) => slot.start_s >= knownUntil);
    const known = this.slots.slice(0, this.slots.length - guessed.length);
    const title = `Price per kWh${guessed.length ? ", dashed where it is a forecast" : ""}`;
    const y = this.panel(title, 72, axisFor(this.slots.flatMap((slot) => [slot.buy, slot.sell]), 4));
    this.path("area buy", this.floored(this.steps(this.slots, (slot) => y(slot.buy)), y(0)));
    for (const side of ["sell", "buy"]) {
      this.path(`line ${side}`, this.steps(known, (slot) => y(slot[side])));
      this.path(`line guessed ${side}`, this.steps(guessed, (slot) => y(slot[side])));
    }
  }

  drawPowers() {
    const stack = (slot, roles, sign) => sum(roles.map((role) => (sign * slot[role] > 0 ? slot[role] : 0)));
    const reach = this.slots.flatMap((slot) => [
      ...this.series.map(([, , value]) => value(slot)),
      ...[1, -1].map((sign) => stack(slot, this.roles, sign)),
    ]);
    const y = this.panel("Power, kW. Above zero: charging or buying", 150, axisFor(reach, 7));
    for (const [role, , value] of this.series) {
      if (!this.roles.includes(role)) {
        const outline = this.steps(this.slots, (slot) => y(value(slot)));
        if (role === "solar") this.path("area solar", this.floored(outline, y(0)));
        this.path(`line ${role}`, outline);
        continue;
      }
      const beneath = this.roles.slice(0, this.roles.indexOf(role));
      const bars = this.slots.map((slot) => {
        const base = stack(slot, beneath, Math.sign(slot[role]));
        return `M${this.x(slot.start_s)} ${y(base)}V${y(base + slot[role])}H${this.x(slot.end_s)}V${y(base)}z`;
      });
      this.path(`bars ${role}`, bars.join(""));
    }
  }

  drawCharge() {
    const y = this.panel("Battery charge", 48, { low: 0, high: 1, ticks: [0, 1] }, percent);
    const outline = `M${MARGIN.left} ${y(this.startSoc)}` + this.slots.map((slot) => `L${this.x(slot.end_s)} ${y(slot.soc)}`).join("");
    this.path("area battery", this.floored(outline, y(0)));
    this.path("line battery", outline);
  }

  drawHours() {
    const [first, last] = [this.slots[0].start_s, this.slots.at(-1).end_s];
    const every = [1, 2, 3, 6, 12].find((hours) => this.x(first + 3600 * hours) - this.x(first) > 48) ?? 24;
    let free = MARGIN.left;
    for (let seconds = 900 * Math.ceil(first / 900); seconds < last; seconds += 900) {
      const { weekday, hour, minute } = this.locale.parts(seconds);
      const x = this.x(seconds);
      if (minute !== "00" || hour % every || x < free || x > this.width - 18) continue;
      const midnight = hour === "00";
      if (midnight) this.picture.prepend(svg("path", { class: "rule", d: `M${x} ${MARGIN.title}V${this.bottom}` }));
      const attributes = { class: midnight ? "hour day" : "hour", x, y: this.bottom + 18 };
      this.picture.append(svg("text", attributes, midnight ? weekday : `${hour}:00`));
      free = x + 36;
    }
  }

  point(event) {
    const x = event.clientX - this.frame.getBoundingClientRect().left;
    this.choose((this.slots.find((slot) => this.x(slot.end_s) > x) ?? this.slots.at(-1)).start_s);
  }

  step(event) {
    const far = this.slots.length;
    const by = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1, Home: -far, End: far }[event.key];
    if (!by) return;
    event.preventDefault();
    this.choose(this.slots[Math.min(Math.max(this.chosen + by, 0), far - 1)].start_s);
  }

  choose(seconds) {
    this.chosenS = seconds;
    this.chosen = Math.max(this.slots.findIndex((slot) => slot.end_s > seconds), 0);
    const slot = this.slots[this.chosen];
    this.cursor.setAttribute("x", this.x(slot.start_s));
    this.cursor.setAttribute("width", Math.max(this.x(slot.end_s) - this.x(slot.start_s), 2));
    const when = `${this.locale.dayAndClock(slot.start_s)}–${this.locale.clock(slot.end_s)}`;
    const figures = [
      `Buy ${this.locale.money(slot.buy, 3)}`,
      `Sell ${this.locale.money(slot.sell, 3)}`,
      ...this.series.map(([, name, value]) => `${name} ${power(value(slot))}`),
      ...(this.hasStorage ? [`Charge ${percent(slot.soc)}`] : []),
    ];
    const headline = html("span", { class: "headline" }, html("strong", {}, when), " ", slot.reason);
    byId("readout").replaceChildren(headline, html("span", { class: "soft" }, dotted(figures)));
    this.frame.setAttribute("aria-valuemax", this.slots.length - 1);
    this.frame.setAttribute("aria-valuenow", this.chosen);
    this.frame.setAttribute("aria-valuetext", [when, slot.reason, ...figures].filter(Boolean).join(". "));
  }

  tabulate() {
    if (!byId("slots").open) return;
    const columns = [
      ["From", (slot) => this.locale.dayAndClock(slot.start_s)],
      ["Buy", (slot) => fixed(slot.buy, 3)],
      ["Sell", (slot) => fixed(slot.sell, 3)],
      ...this.series.map(([, name, value]) => [`${name}, kW`, (slot) => fixed(value(slot), 1)]),
      ...(this.hasStorage ? [["Charge", (slot) => percent(slot.soc)]] : []),
      ["Why", (slot) => slot.reason],
    ];
    const head = html("tr", {}, ...columns.map(([name]) => html("th", { scope: "col" }, name)));
    const rows = this.slots.map((slot) => html("tr", {}, ...columns.map(([, cell]) => html("td", {}, cell(slot)))));
    byId("table").replaceChildren(html("thead", {}, head), html("tbody", {}, ...rows));
  }
}
