// Asks the controller for its status, shows it, and sends the owner's commands.

import { showAssets } from "./assets.js";
import { Chart } from "./chart.js";
import { Locale, byId, html, power, say, sentence, showList } from "./common.js";
import { showFlows } from "./flows.js";
import { showLearnt } from "./learnt.js";
import { showWishes } from "./wishes.js";

const POLL_MS = 2000;
const HISTORY_MS = 60000;
const PATIENCE_MS = 12000;
const TOKEN_KEY = "gridling-token";
const MOST_REASONS = 4;
const MOST_PARTS = 8;
const MOST_WARNINGS = 3;
const STATES = {
  planned: ["Following the plan", "good"],
  self_consumption: ["Self-consumption", "good"],
  starting: ["Starting", ""],
  no_plan: ["No plan yet", ""],
  paused: ["Paused", "warn"],
  no_clock: ["Clock not set", "warn"],
  outage: ["Grid outage", "warn"],
  no_meter: ["Meter lost", "bad"],
};
const GROUPS = {
  controller: "Controller",
  devices: "Device",
  feed: "Feed",
  community: "Neighbours",
  restoration: "Grid operator",
  web: "Web",
  home_assistant: "Home Assistant",
};
const OWN_PARTS = { estimate: "readings", wiring: "devices' roles" };

const chart = new Chart();
let token = stored(() => localStorage.getItem(TOKEN_KEY));
let status = null;
let locale = null;
let shownPlan = null;
let shownPast = { span: null, at: 0 };
let turn = Promise.resolve();

// A browser may be set to refuse storage.
function stored(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

// One exchange at a time, so that an older status never overwrites a newer one.
const inTurn = (work) => (turn = turn.then(work).catch(console.error));

async function fetched(path, command) {
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(command && { "Content-Type": "application/json" }) };
  const options = { method: command ? "POST" : "GET", headers, body: command && JSON.stringify(command) };
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw Object.assign(new Error((await response.json()).error), { refusal: response.status });
  return response;
}

const ask = async (path, command) => (await fetched(path, command)).json();

// A plain link could not carry the token.
async function download(path, name) {
  try {
    const href = URL.createObjectURL(await (await fetched(path)).blob());
    html("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
  } catch (error) {
    toast(`Not downloaded: ${error.message}`, "bad");
  }
}

// The span of history that the address asks for, or null for the present.
function wantedSpan() {
  const match = status.health.web?.history && location.hash.match(/^#history(?:\/([\d-]+))?$/);
  return match ? (match[1] ?? "today") : null;
}

async function refreshHistory() {
  const span = wantedSpan();
  if (!span || (span === shownPast.span && Date.now() - shownPast.at < HISTORY_MS)) return;
  shownPast = { span, at: Date.now() };
  try {
    const [{ showHistory }, answer] = await Promise.all([import("./history.js"), ask(`api/history/${span}`)]);
    showHistory(answer, status, locale, download);
  } catch (error) {
    toast(`No history: ${error.message}`, "bad");
    if (error.refusal === 400) location.replace("#history");
    else shownPast.span = null;
  }
}

async function refresh() {
  let latest, plan;
  try {
    latest = await ask("api/status");
    if (JSON.stringify(latest.plan) !== shownPlan) plan = await ask("api/plan");
  } catch (error) {
    return error.refusal === 401 ? showLogin() : showAbsence(error);
  }
  show(latest);
  if (plan) {
    shownPlan = JSON.stringify(plan.plan);
    chart.show(plan, status, locale);
  }
  await refreshHistory();
}

// `settled` is called once the controller has answered, just before the page shows what holds now.
function send(target, changes, settled = () => {}) {
  return inTurn(async () => {
    try {
      for (const [key, value] of changes) await ask("api/command", { target, key, value });
      if (changes.length) toast("Saved", "");
    } catch (error) {
      toast(error.refusal ? `Not saved: ${error.message}` : "The controller did not answer, so this may not be saved", "bad");
    }
    settled();
    await refresh();
  });
}

function toast(words, tone) {
  const node = Object.assign(byId("toast"), { textContent: words, className: tone });
  clearTimeout(toast.timer);
  toast.timer = setTimeout(() => say(node, ""), tone ? 8000 : 2000);
}

function showFrame(words, tone, banner, live) {
  say(byId("state"), words);
  byId("state").className = `pill ${tone}`;
  say(byId("banner"), banner);
  byId("banner").hidden = !banner;
  for (const id of ["main", "history-view"]) byId(id).classList.toggle("stale", !live);
  for (const id of ["pause", "controls", "cap-fields", "away-fields"]) byId(id).disabled = !live || status.read_only;
}

function showLogin() {
  showFrame("Locked", "", "", false);
  for (const id of ["main", "history-view", "views", "warnings", "wishes", "pause", "trouble"]) byId(id).hidden = true;
  byId("login").hidden = false;
  byId("wrong-token").hidden = !token;
}

function showAbsence(error) {
  const since = status ? ` What you see is from ${locale.dayAndClock(status.time_s)}.` : "";
  showFrame("Not connected", "bad", `The controller does not answer${error.refusal ? ` (${error.message})` : ""}.${since} Trying again.`, false);
}

function show(latest) {
  status = latest;
  locale = new Locale(status);
  const loop = status.health.controller.loop;
  const watching = status.read_only ? "Read-only: this is what gridling would do. It steers nothing and takes no commands." : "";
  const [words, tone] = loop.ok ? (STATES[status.state] ?? [status.state, ""]) : ["Not in control", "bad"];
  showFrame(words, tone, loop.ok ? watching : sentence(loop.detail, []), true);
  byId("login").hidden = true;
  byId("pause").hidden = false;
  showView();
  document.title = `${status.site} · gridling`;
  say(byId("site"), status.site);
  say(byId("pause"), status.paused ? "Resume" : "Pause");
  byId("pause").className = status.paused ? "primary" : "";
  showFlows(status);
  showReasons();
  showFigures();
  showAssets(status.assets, locale, send);
  showWishes(status, locale, send);
  showLearnt(status.assets);
  showHealth();
}

function showView() {
  const past = Boolean(wantedSpan());
  byId("views").hidden = !status.health.web?.history;
  byId("main").hidden = past;
  byId("history-view").hidden = !past;
  byId("to-now").setAttribute("aria-current", !past);
  byId("to-history").setAttribute("aria-current", past);
}

function showReasons() {
  const reasons = status.reason.split("; ").map((words) => sentence(words, status.assets));
  const items = reasons.slice(0, MOST_REASONS).map((words) => html("li", {}, words));
  if (reasons.length > MOST_REASONS) items.push(html("li", { class: "soft" }, `and ${reasons.length - MOST_REASONS} more, below`));
  showList(byId("reasons"), items);
}

function showFigures() {
  const { plan, import_cap: cap } = status;
  say(byId("buy"), locale.money(status.buy, 3));
  say(byId("sell"), locale.money(status.sell, 3));
  say(byId("limit"), power(status.import_limit_kw));
  byId("saving").hidden = status.read_only || !status.assets.length;
  for (const period of ["today", "month", "total"]) {
    say(byId(`saved-${period}`), locale.money(status.saving[period]));
    byId(`saved-${period}`).classList.toggle("good", status.saving[period] >= 0.005);
  }
  const use = plan && !plan.solved ? ", forecasts only" : ["planned", "outage"].includes(status.state) ? "" : ", not in use now";
  say(byId("plan-note"), plan ? `Made at ${locale.clock(plan.made_s)}${use}` : "None yet");
  say(byId("cap-note"), cap ? `${power(cap.kw)} until ${locale.dayAndClock(cap.until_s)}` : "None set");
  byId("lift").hidden = !cap;
}

function showHealth() {
  const parts = Object.entries(status.health).flatMap(([group, members]) =>
    Object.entries(members).map(([name, part]) => ({ ...part, name: (group === "controller" && OWN_PARTS[name]) || name, group: GROUPS[group] ?? group })),
  );
  const row = ({ ok, group, name, detail, homes }) =>
    html(
      "li",
      { class: ok ? "good" : "bad" },
      html("span", {}, `${group}: `, html("bdi", {}, name)),
      html("span", { class: "soft" }, detail || (homes ? `${homes} homes agree` : ok ? "working" : "not working")),
    );
  const problems = parts.filter((part) => !part.ok);
  const outside = parts.filter((part) => part.ok && ![GROUPS.controller, GROUPS.web].includes(part.group));
  const main = [...problems, ...(outside.length <= MOST_PARTS ? outside : [])];
  showList(byId("main-parts"), main.map(row));
  showList(byId("other-parts"), parts.filter((part) => !main.includes(part)).map(row));
  // The banner above already tells of the loop.
  const warnings = problems.filter((part) => !(part.group === GROUPS.controller && part.name === "loop"));
  const warning = ({ group, name, detail }) => html("li", {}, html("b", {}, `${group}: `, html("bdi", {}, name)), detail || "not working");
  showList(byId("warnings"), warnings.slice(0, MOST_WARNINGS).map(warning));
  byId("warnings").hidden = !warnings.length;
  say(byId("trouble"), problems.length === 1 ? "1 problem" : `${problems.length} problems`);
  byId("trouble").hidden = !problems.length;
  say(byId("health-note"), problems.length ? `${problems.length} of ${parts.length} parts need a look` : `All ${parts.length} parts are working`);
}

async function poll() {
  if (!document.hidden && byId("login").hidden) await inTurn(refresh);
  setTimeout(poll, POLL_MS);
}

byId("pause").onclick = () => send(null, [["paused", !status.paused]]);
byId("lift").onclick = () => send(null, [["import_cap", null]]);
byId("cap").onsubmit = (event) => {
  event.preventDefault();
  send(null, [["import_cap", { kw: byId("cap-kw").valueAsNumber, minutes: byId("cap-minutes").valueAsNumber }]]);
};
byId("away").onsubmit = (event) => {
  event.preventDefault();
  send(null, [["away", { until: byId("away-until").value }]]);
};
byId("login").onsubmit = (event) => {
  event.preventDefault();
  token = byId("token").value.trim();
  stored(() => localStorage.setItem(TOKEN_KEY, token));
  inTurn(refresh);
};
window.addEventListener("hashchange", () => {
  if (!status || !byId("login").hidden) return;
  showView();
  if (location.hash === "#health-title") byId("health-title").scrollIntoView();
  inTurn(refreshHistory);
});
document.addEventListener("visibilitychange", () => document.hidden || inTurn(refresh));
poll();
