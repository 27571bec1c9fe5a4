// Elements and words. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);
export const sum = (numbers) => numbers.reduce((total, number) => total + (number ?? 0), 0);
export const IDLE_KW = 0.03;
const UNKNOWN = "–";

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves an unchanged node alone, so that selections last and screen readers stay quiet.
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function showList(list, items) {
  if (items.length !== list.children.length || items.some((item, at) => !item.isEqualNode(list.children[at]))) {
    list.replaceChildren(...items);
  }
}

const ICONS = {
  solar: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0M0-10v2.5M0 10v-2.5M-10 0h2.5M10 0h-2.5M-7-7l1.7 1.7M7 7l-1.7-1.7M-7 7l1.7-1.7M7-7l-1.7 1.7",
  grid: "M-6 10-1.5-10h3L6 10M-8-5H8M-9 0H9M-4 1 5 8M4 1-5 8",
  house: "M-10-1 0-10 10-1M-7-3V9H7V-3M-2 9V3h4v6",
  battery: "M-10-6H7V6H-10zM10-2v4M-6-2v4M-2-2v4",
  ev: "M-10 5V0l3-7H7l3 7v5zM-10 0H10M-7 5v3M7 5v3",
  load: "M-4-10v5M4-10v5M-7-5H7v3a7 7 0 0 1-14 0zM0 5v5",
  generator: "M-9-8H9V8H-9zM-5 0q2.5-6 5 0t5 0",
};
export const icon = (role) => svg("path", { class: "icon", d: ICONS[role] });
export const roleOf = (asset) => (["battery", "ev", "generator"].includes(asset.kind) ? asset.kind : "load");

export function fixed(number, digits) {
  if (number == null) return UNKNOWN;
  return (Number(number.toFixed(digits)) + 0).toFixed(digits).replace("-", "−");
}

export const power = (kw) => (kw == null ? UNKNOWN : `${fixed(kw, Math.abs(kw) < 100 ? 1 : 0)} kW`);
export const percent = (fraction) => `${Math.round(100 * fraction)}%`;
export const dotted = (parts) => parts.filter(Boolean).map((part) => part.replaceAll(" ", "\u00a0")).join(" · ");

// The site's currency and clock, which need not be the browser's.
export class Locale {
  constructor({ currency, timezone }) {
    this.currency = currency;
    const options = { weekday: "short", day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
    try {
      this.times = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: timezone });
    } catch {
      this.times = new Intl.DateTimeFormat("en-GB", options); // a zone that this browser does not know
    }
  }

  money(amount, digits = 2) {
    if (amount == null) return UNKNOWN;
    const symbol = { EUR: "€", GBP: "£", USD: "$" }[this.currency] ?? (/^\p{Sc}$/u.test(this.currency) && this.currency);
    const figure = fixed(amount, digits);
    return symbol ? figure.replace(/\d/, (digit) => symbol + digit) : `${figure} ${this.currency}`.trim();
  }

  parts(seconds) {
    return Object.fromEntries(this.times.formatToParts(1000 * seconds).map((part) => [part.type, part.value]));
  }

  clock(seconds) {
    const { hour, minute } = this.parts(seconds);
    return `${hour}:${minute}`;
  }

  dayAndClock(seconds) {
    return `${this.parts(seconds).weekday} ${this.clock(seconds)}`;
  }

  dateAndClock(seconds) {
    const { weekday, day, month } = this.parts(seconds);
    return `${weekday} ${day} ${month}, ${this.clock(seconds)}`;
  }
}

// Begins with a capital, unless it begins with a name, which stays as its owner spelt it.
export function sentence(words, assets) {
  return assets.some((asset) => asset.kind !== "battery" && words.startsWith(`${asset.name} `))
    ? words
    : words.charAt(0).toUpperCase() + words.slice(1);
}
