// A card for each battery, charger and load. Cards are made once, so that an update never disturbs an edit.

import { IDLE_KW, byId, dotted, fixed, icon, percent, power, roleOf, say, sentence } from "./common.js";
import { wireWish } from "./wishes.js";

const MOST_OPEN_CARDS = 6;

function summaryOf(asset, locale) {
  if (asset.kind === "battery") {
    if (asset.soc == null) return ["No reading"];
    const doing = asset.kw > IDLE_KW ? "charging" : asset.kw < -IDLE_KW ? "supplying" : "resting";
    return [`${percent(asset.soc)} of ${Number(asset.capacity_kwh.toPrecision(3))} kWh`, doing];
  }
  if (asset.kind === "ev") {
    if (!asset.plugged) return [asset.plugged == null ? "No reading" : "Not plugged in"];
    return [
      asset.soc != null && percent(asset.soc),
      `${fixed(asset.delivered_kwh, 1)} kWh added`,
      asset.needed_kwh > 0.05 && `${fixed(asset.needed_kwh, 1)} to go`,
      asset.mode !== "smart" ? `mode: ${asset.mode}` : asset.ready_by_s && `by ${locale.dayAndClock(asset.ready_by_s)}`,
    ];
  }
  return [
    asset.on == null ? "Under its own control" : asset.on ? "On" : "Off",
    asset.temperature_c != null && `${fixed(asset.temperature_c, 1)} °C`,
    asset.finish_by_s && `done by ${locale.dayAndClock(asset.finish_by_s)}`,
  ];
}

function levelOf(asset) {
  if (asset.soc != null) return asset.soc;
  const whole = asset.delivered_kwh + asset.needed_kwh;
  return asset.needed_kwh != null && whole > 0 ? asset.delivered_kwh / whole : null;
}

// Each wires up a card's controls, and returns the function that shows the present settings in them.
const CONTROLS = {
  battery(card, asset, send) {
    const slider = card.querySelector("input");
    const label = () => say(card.querySelector(".reserve b"), `${slider.value}%`);
    let editing = false;
    slider.max = Math.floor(100 * asset.max_soc + 1e-6);
    slider.oninput = () => {
      editing = true;
      label();
    };
    slider.onchange = async () => {
      const sent = slider.value;
      await send([["reserve_soc", sent / 100]], () => (editing = slider.value !== sent));
    };
    const showWish = wireWish(card.querySelector(".wish"), asset, send);
    return (latest, locale) => {
      if (!editing) slider.value = Math.round(100 * latest.reserve_soc);
      label();
      showWish(latest, locale);
    };
  },

  ev(card, asset, send, number) {
    const form = card.querySelector("form");
    const { ready, kwh, percent: share } = form.elements;
    const radios = [...card.querySelectorAll("[type=radio]")];
    const edited = new Set();
    let sending = 0;
    card.querySelector(".modes").setAttribute("aria-label", `Mode of ${asset.name}`);
    share.parentElement.hidden = !asset.capacity_kwh;
    for (const radio of radios) {
      radio.name = `mode-${number}`;
      radio.onchange = () => {
        sending++;
        send([["mode", radio.value]], () => sending--);
      };
    }
    form.oninput = ({ target }) => {
      edited.add(target);
      const other = { kwh: share, percent: kwh }[target.name]; // a car has one target
      if (other) edited.add(Object.assign(other, { value: "" }));
      form.querySelector("button").className = "primary";
    };
    form.onsubmit = (event) => {
      event.preventDefault();
      const changes = edited.has(ready) ? [["ready_by", ready.value || null]] : [];
      if (edited.has(kwh)) {
        if (kwh.value) changes.push(["target_kwh", kwh.valueAsNumber]);
        else if (share.value) changes.push(["target_soc", share.valueAsNumber / 100]);
        else changes.push(["target_kwh", null], ["target_soc", null]);
      }
      send(changes, () => {
        edited.clear();
        form.querySelector("button").className = "";
      });
    };
    return ({ mode, ready_by, target_kwh, target_soc }) => {
      if (!sending) for (const radio of radios) radio.checked = radio.value === mode;
      const targetPercent = target_soc == null ? null : Number((100 * target_soc).toFixed(1));
      for (const [input, value] of [[ready, ready_by], [kwh, target_kwh], [share, targetPercent]]) {
        const shown = String(value ?? "");
        if (!edited.has(input) && !input.validity.badInput && input.value !== shown) input.value = shown;
      }
    };
  },

  deferrable(card, asset, send) {
    const form = card.querySelector("form");
    form.onsubmit = (event) => {
      event.preventDefault();
      send([["run_within_hours", form.elements.hours.valueAsNumber]]);
    };
    form.elements.skip.onclick = () => send([["run_within_hours", null]]);
  },
};

function cardFor(asset, number, open, send) {
  const card = byId("asset").content.firstElementChild.cloneNode(true);
  const part = (name) => card.querySelector(`.${name}`);
  card.classList.add(roleOf(asset));
  card.open = open;
  part("badge").append(icon(roleOf(asset)));
  say(part("name"), asset.name);
  card.append(byId(`${asset.kind}-controls`)?.content.cloneNode(true) ?? "");
  const showSettings = CONTROLS[asset.kind]?.(card, asset, (...words) => send(asset.name, ...words), number);

  function show(latest, locale) {
    const level = levelOf(latest);
    const short = latest.shortfall_kwh > 0;
    say(part("line"), dotted(summaryOf(latest, locale)));
    say(part("power"), power(latest.kw == null ? null : Math.abs(latest.kw)));
    const named = latest.kind !== "battery" && latest.reason.startsWith(`${latest.name} `);
    say(part("reason"), sentence(latest.reason.slice(named ? latest.name.length + 1 : 0), []));
    say(part("warning"), short ? `Will be ${fixed(latest.shortfall_kwh, 1)} kWh short when it is due.` : "");
    part("warning").hidden = !short || latest.reason.includes("kWh short");
    part("line").classList.toggle("bad", short);
    part("level").hidden = level == null;
    part("level").firstElementChild.style.width = percent(level ?? 0);
    showSettings?.(latest, locale);
  }
  return { card, show };
}

let cards = [];
let layout = "";

export function showAssets(assets, locale, send) {
  const wanted = JSON.stringify(assets.map((asset) => [asset.name, asset.kind, !asset.capacity_kwh, asset.max_soc]));
  if (layout !== wanted) {
    layout = wanted;
    cards = assets.map((asset, number) => cardFor(asset, number, assets.length <= MOST_OPEN_CARDS, send));
    byId("assets").replaceChildren(...cards.map(({ card }) => card));
    byId("assets").classList.toggle("many", assets.length > MOST_OPEN_CARDS);
    byId("controls").hidden = !assets.length;
  }
  assets.forEach((asset, number) => cards[number].show(asset, locale));
}
