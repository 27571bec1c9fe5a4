// Panels over one time axis, with a cursor and a table. A chart fills `slots`, and gives `drawPanels`, `describe` and `columns`.

import { byId, dotted, html, sum, svg } from "./common.js";

export const MARGIN = { left: 40, right: 6, title: 32, axis: 24 };

// A range that holds zero and every value, and at most `count` round steps within it.
export function axisFor(values, count) {
  const low = 1.08 * Math.min(0, ...values);
  const high = Math.max(low + 0.01, 0, 1.08 * Math.max(...values));
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return { low, high, ticks: Array.from({ length }, (_, at) => Number(((first + at) * step).toPrecision(6))) };
}

export class Plot {
  slots = [];
  chosenS = null; // the time under the cursor, or null for the usual one

  // The ids of its elements begin with `prefix`.
  constructor(prefix) {
    this.part = (name) => byId(prefix + name);
    const frame = (this.frame = this.part("chart"));
    new ResizeObserver(() => frame.clientWidth !== this.width && this.draw()).observe(frame);
    for (const type of ["pointermove", "pointerdown"]) frame.addEventListener(type, (event) => this.point(event));
    frame.addEventListener("keydown", (event) => this.step(event));
    this.part("slots").addEventListener("toggle", () => this.tabulate());
  }

  refresh(keys) {
    this.part("legend").replaceChildren(...keys.map(([role, name]) => html("li", { class: role }, name)));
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
    this.part("readout").style.minHeight = "";
    this.drawPanels();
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

  // Leaves a gap where `height` is not a number. With a `floor`, it is the outline of an area.
  steps(slots, height, floor) {
    const known = (slot) => slot && Number.isFinite(height(slot));
    const step = (slot, at) => {
      const [left, closed] = [this.x(slot.start_s), floor != null];
      const opening = known(slots[at - 1]) ? "L" : closed ? `M${left} ${floor}L` : "M";
      return `${opening}${left} ${height(slot)}H${this.x(slot.end_s)}${closed && !known(slots[at + 1]) ? `V${floor}z` : ""}`;
    };
    return slots.map((slot, at) => (known(slot) ? step(slot, at) : "")).join("");
  }

  // How far `values` pile up on one side of zero.
  pile(slot, values, sign) {
    return sum(values.map((value) => (sign * value(slot) > 0 ? value(slot) : 0)));
  }

  // A bar in each slot, on top of those `beneath`, from one share of its width to another.
  bars(role, y, value, beneath = [], [from, to] = [0, 1]) {
    const bar = (slot) => {
      const base = this.pile(slot, beneath, Math.sign(value(slot)));
      const [left, right] = [from, to].map((share) => this.x(slot.start_s + share * (slot.end_s - slot.start_s)));
      return `M${left} ${y(base)}V${y(base + value(slot))}H${right}V${y(base)}z`;
    };
    this.path(`bars ${role}`, this.slots.filter(value).map(bar).join(""));
  }

  label(kind, x, text) {
    this.picture.append(svg("text", { class: kind, x, y: this.bottom + 18 }, text));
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
      this.label(midnight ? "hour day" : "hour", x, midnight ? weekday : `${hour}:00`);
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

  usualS() {
    return this.slots[0].start_s;
  }

  choose(seconds) {
    this.chosenS = seconds;
    this.chosen = Math.max(this.slots.findIndex((slot) => slot.end_s > (seconds ?? this.usualS())), 0);
    const slot = this.slots[this.chosen];
    this.cursor.setAttribute("x", this.x(slot.start_s));
    this.cursor.setAttribute("width", Math.max(this.x(slot.end_s) - this.x(slot.start_s), 2));
    const { when, figures } = this.describe(slot);
    const headline = html("span", { class: "headline" }, html("strong", {}, when), " ", slot.reason ?? "");
    this.part("readout").replaceChildren(headline, html("span", { class: "soft" }, dotted(figures)));
    // It never shrinks, so that what lies below stays under the pointer.
    this.part("readout").style.minHeight = `${this.part("readout").offsetHeight}px`;
    this.frame.setAttribute("aria-valuemax", this.slots.length - 1);
    this.frame.setAttribute("aria-valuenow", this.chosen);
    this.frame.setAttribute("aria-valuetext", [when, slot.reason, ...figures].filter(Boolean).join(". "));
  }

  tabulate() {
    if (!this.part("slots").open) return;
    const columns = this.columns();
    const head = html("tr", {}, ...columns.map(([name]) => html("th", { scope: "col" }, name)));
    const rows = this.slots.map((slot) => html("tr", {}, ...columns.map(([, cell]) => html("td", {}, cell(slot)))));
    this.part("table").replaceChildren(html("thead", {}, head), html("tbody", {}, ...rows));
  }
}
