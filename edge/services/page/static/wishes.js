// Wishes with an end time: a battery's form, and the line at the top for each that is in force.

import { byId, html, percent, power, say, showList } from "./common.js";

// Wires up the form, and returns the function that shows the wish in force in it.
export function wireWish(form, battery, send) {
  const { kind, percent: level, kw, until } = form.elements;
  let editing = false;
  let latest = battery;
  form.querySelector(".modes").setAttribute("aria-label", `Wish for ${battery.name}`);
  const lowest = () => Math.max(latest.min_soc, kind.value === "discharge" ? latest.reserve_soc : 0);
  const asPercent = (soc) => Number((100 * soc).toFixed(1));

  function arrange() {
    form.querySelector(".fields").hidden = !kind.value;
    level.parentElement.hidden = level.disabled = kind.value === "hold";
    kw.parentElement.hidden = kw.disabled = kind.value !== "discharge";
    Object.assign(level, { min: asPercent(lowest()), max: asPercent(latest.max_soc) });
    say(until.previousElementSibling, kind.value === "charge" ? "By" : "Until");
    form.querySelector("button").className = editing ? "primary" : "";
  }

  form.oninput = ({ target }) => {
    editing = true;
    if (target.name === "kind") level.value = asPercent(kind.value === "charge" ? latest.max_soc : lowest());
    if (!kind.value) send(latest.wish ? [["wish", null]] : [], () => (editing = Boolean(kind.value)));
    arrange();
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    const wish = { kind: kind.value, until: until.value };
    if (!level.disabled) wish.soc = Math.min(Math.max(level.valueAsNumber / 100, lowest()), latest.max_soc);
    if (!kw.disabled && kw.value) wish.kw = kw.valueAsNumber;
    send([["wish", wish]], () => (editing = false));
  };
  return (asset, locale) => {
    const { wish } = (latest = asset);
    if (!editing) {
      kind.forEach((radio) => (radio.checked = radio.value === (wish?.kind ?? "")));
      const values = wish ? [wish.soc == null ? "" : asPercent(wish.soc), wish.kw ?? "", locale.clock(wish.until_s)] : [];
      values.forEach((value, at) => {
        const input = [level, kw, until][at];
        if (!input.validity.badInput && input.value !== String(value)) input.value = value;
      });
    }
    arrange();
  };
}

function wordsOf({ kind, soc, kw, until_s }, locale) {
  const end = locale.dayAndClock(until_s);
  if (kind === "charge") return `is to reach ${percent(soc)} by ${end}`;
  return kind === "hold" ? `is to hold its charge until ${end}` : `is to discharge to ${percent(soc)} at ${power(kw)}, until ${end}`;
}

export function showWishes({ assets, away_until_s: awayUntil, read_only: readOnly }, locale, send) {
  function line(button, target, key, ...words) {
    const end = html("button", { type: "button", "aria-label": `${button}: ${target ?? "away"}` }, button);
    Object.assign(end, { disabled: readOnly, onclick: () => send(target, [[key, null]]) });
    return html("li", { class: "banner" }, html("span", {}, ...words), end);
  }

  const lines = assets
    .filter((asset) => asset.wish)
    .map(({ name, wish }) => line("End", name, "wish", html("b", {}, html("bdi", {}, name)), ` ${wordsOf(wish, locale)}`));
  if (awayUntil) lines.unshift(line("I am back", null, "away", html("b", {}, "Away"), ` until ${locale.dateAndClock(awayUntil)}`));
  showList(byId("wishes"), lines);
  byId("wishes").hidden = !lines.length;
  say(byId("away-note"), awayUntil ? `Until ${locale.dateAndClock(awayUntil)}` : "At home");
}
