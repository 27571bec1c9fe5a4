// The plan: prices, power and stored energy.

import { IDLE_KW, byId, fixed, percent, power, roleOf, sentence, sum } from "./common.js";
import { MARGIN, Plot, axisFor } from "./plot.js";

const BARS = { battery: "Battery", ev: "Cars", load: "Flexible loads", generator: "Generator" };

export class Chart extends Plot {
  constructor() {
    super("");
    this.frame.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.choose(null));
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
    this.refresh([["buy", "Buying price"], ["sell", "Selling price"], ...this.series]);
  }

  drawPanels() {
    this.drawPrices();
    if (this.series.length) this.drawPowers();
    if (this.hasStorage) this.drawCharge();
    this.drawHours();
  }

  drawPrices() {
    const knownUntil = this.plan.prices_known_until_s ?? Infinity;
    const guessed = this.slots.filter((slot) => slot.start_s >= knownUntil);
    const known = this.slots.slice(0, this.slots.length - guessed.length);
    const title = `Price per kWh${guessed.length ? ", dashed where it is a forecast" : ""}`;
    const y = this.panel(title, 72, axisFor(this.slots.flatMap((slot) => [slot.buy, slot.sell]), 4));
    this.path("area buy", this.steps(this.slots, (slot) => y(slot.buy), y(0)));
    for (const side of ["sell", "buy"]) {
      this.path(`line ${side}`, this.steps(known, (slot) => y(slot[side])));
      this.path(`line guessed ${side}`, this.steps(guessed, (slot) => y(slot[side])));
    }
  }

  drawPowers() {
    const stacked = this.roles.map((role) => (slot) => slot[role]);
    const reach = this.slots.flatMap((slot) => [
      ...this.series.map(([, , value]) => value(slot)),
      ...[1, -1].map((sign) => this.pile(slot, stacked, sign)),
    ]);
    const y = this.panel("Power, kW. Above zero: charging or buying", 150, axisFor(reach, 7));
    for (const [role, , value] of this.series) {
      const height = (slot) => y(value(slot));
      if (role === "solar") this.path("area solar", this.steps(this.slots, height, y(0)));
      if (this.roles.includes(role)) this.bars(role, y, value, stacked.slice(0, this.roles.indexOf(role)));
      else this.path(`line ${role}`, this.steps(this.slots, height));
    }
  }

  drawCharge() {
    const y = this.panel("Battery charge", 48, { low: 0, high: 1, ticks: [0, 1] }, percent);
    const outline = `M${MARGIN.left} ${y(this.startSoc)}` + this.slots.map((slot) => `L${this.x(slot.end_s)} ${y(slot.soc)}`).join("");
    this.path("area battery", `${outline}V${y(0)}H${MARGIN.left}z`);
    this.path("line battery", outline);
  }

  describe(slot) {
    const when = `${this.locale.dayAndClock(slot.start_s)}–${this.locale.clock(slot.end_s)}`;
    const figures = [
      `Buy ${this.locale.money(slot.buy, 3)}`,
      `Sell ${this.locale.money(slot.sell, 3)}`,
      ...this.series.map(([, name, value]) => `${name} ${power(value(slot))}`),
      ...(this.hasStorage ? [`Charge ${percent(slot.soc)}`] : []),
    ];
    return { when, figures };
  }

  columns() {
    return [
      ["From", (slot) => this.locale.dayAndClock(slot.start_s)],
      ["Buy", (slot) => fixed(slot.buy, 3)],
      ["Sell", (slot) => fixed(slot.sell, 3)],
      ...this.series.map(([, name, value]) => [`${name}, kW`, (slot) => fixed(value(slot), 1)]),
      ...(this.hasStorage ? [["Charge", (slot) => percent(slot.soc)]] : []),
      ["Why", (slot) => slot.reason],
    ];
  }
}
