// Asks the daemon for news, and shows the network or one station.

import { periodKeys } from "./axes.js";
import { byId, html, show } from "./dom.js";
import { actionList, pastIncidents } from "./incidents.js";
import { plot } from "./plot.js";
import { seismograms } from "./seismograms.js";
import { spectrogram } from "./spectrogram.js";
import { card, daemonCard, daemonFacts, hasTrouble, headline, notice } from "./views.js";
import { STATES, moment } from "./words.js";

const GLANCE_EVERY_MS = 5000;
const SAMPLES_EVERY_MS = 9000; // with every second glance
const HISTORY_EVERY_MS = 60000;
const TRUSTED_FOR_MS = 20000;
const DAY_MS = 86400e3;
const FILTER_FROM_STATIONS = 13;
const RANGES = { 1: "Day", 7: "Week", 30: "Month", 365: "Year" };
const SIMULATED = "This is the demo: the slope is simulated, and no real one is being watched.";

let glance = null;
let heardMs = 0;
let hasFailed = false;
let curve = ""; // of the spectrogram; the daemon chooses until the reader has
const fetched = { history: {}, spectrogram: {}, seismograms: {} };
const drawn = new Map();

async function ask(path, patienceMs) {
  const response = await fetch(path, { signal: AbortSignal.timeout(patienceMs) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// The hash is NET.STA, as notifications link to it, and perhaps /DAYS.
function route() {
  const [asked, days] = location.hash.slice(1).split("/");
  const row = glance?.stations.find((one) => one.station === asked);
  return { asked, name: row?.station, days: Object.hasOwn(RANGES, days) ? days : daysToShow(row) };
}

// A week, or as much more as it takes to show where an open incident began.
function daysToShow(row) {
  const onsets = (row?.incidents ?? []).filter((one) => one.is_about_the_slope).map((one) => Date.parse(one.since));
  const days = (Date.parse(row?.time) - Math.min(...onsets)) / DAY_MS;
  return days > 25 ? "365" : days > 6 ? "30" : "7";
}

function paths() {
  const { name, days } = route();
  if (!name) return { history: "page/history" };
  return {
    history: `page/history/${name}?days=${days}`,
    spectrogram: `page/spectrogram/${name}?days=${days}&curve=${encodeURIComponent(curve)}`,
    seismograms: `page/seismograms/${name}`,
  };
}

const answerTo = (part) => (fetched[part].path === paths()[part] ? fetched[part] : {});

const pending = ({ fault }) => html("p", { class: "soft wide" }, fault ? `Cannot be shown: ${fault}` : "Loading…");

// By the clock too: a phone that wakes up still holds the page that it fell asleep with.
const isLost = () => hasFailed || (glance !== null && Date.now() - heardMs > TRUSTED_FOR_MS);

function unheard(row) {
  const { word, tone } = STATES[row.state];
  const isAlerted = tone === "critical" || tone === "warning";
  const doubt = `No news from the daemon. Its last word was “${word.toLowerCase()}”.`;
  return { ...row, state: isAlerted ? row.state : "unknown", advice: isAlerted && row.advice, doubt, age_s: null };
}

// A simulation has no present, and neither has a page that hears nothing.
const present = () => (glance.simulated || isLost() ? NaN : Date.parse(glance.time));

function render() {
  const lost = isLost();
  const rows = (glance?.stations ?? []).map((row) => (lost ? unheard(row) : row));
  const { asked, name, days } = route();
  const top = headline(glance, rows, lost);
  document.title = `${top.querySelector("h1").textContent} · slopewatch`;
  // A station's view opens with its own card, unless there is graver news elsewhere.
  const own = rows.find((row) => row.station === name);
  const isGravest = own && !lost && (!rows[0].needs_person || rows[0].state === own.state);
  show(byId("headline"), !isGravest && top);
  show(
    byId("notices"),
    glance?.simulated && notice("learning", SIMULATED),
    glance && asked && !name && notice("unknown", `There is no station ${asked} here. It may have been renamed or retired.`),
  );
  byId("clock").textContent = glance ? `${moment(glance.time)} UTC` : "";
  byId("network").hidden = !glance || Boolean(name);
  byId("station").hidden = !name;
  if (own) renderStation(own, rows, days);
  else if (glance) renderNetwork(rows);
}

function renderNetwork(rows) {
  const answer = answerTo("history");
  const history = answer.data;
  const filter = byId("filter");
  filter.hidden = rows.length < FILTER_FROM_STATIONS;
  const sought = filter.value.trim().toLowerCase();
  const found = rows.filter((row) => `${row.station} ${row.label ?? ""}`.toLowerCase().includes(sought));
  const cards = (isWanted) => found.filter(isWanted).map((row) => card(row, history, { nowMs: present() }));
  const isAlerted = (row) => row.state === "critical" || row.state === "warning";
  show(
    byId("urgent"),
    cards(isAlerted),
    hasTrouble(glance) && daemonCard(glance, history),
    cards((row) => row.needs_person && !isAlerted(row)),
  );
  show(byId("cards"), found.length ? cards((row) => !row.needs_person) : html("p", { class: "soft" }, "No station matches."));
  for (const part of [byId("urgent"), byId("cards")]) part.parentElement.hidden = !part.children.length;
  byId("cards-title").textContent = byId("urgent").children.length ? "Other stations" : "Stations";
  const linked = new Set(rows.map((row) => row.station));
  show(byId("network-past"), history ? pastIncidents(history.past, linked) : pending(answer));
  show(byId("network-actions"), history ? actionList(history.actions, linked) : pending(answer));
  show(byId("daemon"), daemonFacts(glance));
}

function renderStation(row, rows, days) {
  const answer = answerTo("history");
  const history = answer.data;
  const others = rows.filter((other) => other.needs_person && other !== row).length;
  byId("back").textContent = `← All stations${others ? ` (${others} more ${others > 1 ? "need" : "needs"} a person)` : ""}`;
  show(byId("station-card"), card(row, history, { nowMs: present(), inFull: true }), hasTrouble(glance) && daemonCard(glance, null));
  const range = ([value, word]) =>
    html("a", { href: `#${row.station}/${value}`, "aria-current": String(value === days) }, word);
  show(byId("ranges"), Object.entries(RANGES).map(range));
  show(byId("station-past"), history ? pastIncidents(history.past) : pending(answer));
  show(byId("station-actions"), history ? actionList(history.actions) : pending(answer));
  const [image, samples] = [answerTo("spectrogram"), answerTo("seismograms")];
  byId("spectrogram").hidden = !history?.plots.length;
  show(byId("periods"), history?.plots.length ? periodKeys(history) : []);
  redraw("trends", [history, answer.fault], (frame) => drawTrends(frame, answer));
  redraw("spectrogram", [history, image.data, image.fault], (frame) => drawSpectrogram(frame, image, history));
  redraw("seismograms", [history, samples.data, samples.fault], (frame) =>
    samples.data ? seismograms(frame, samples.data) : frame.replaceChildren(pending(samples)),
  );
}

// Only on new data or a new width, so that a refresh does not take a read-out from under a finger.
function redraw(id, inputs, draw) {
  const now = [...inputs, byId("plots").clientWidth];
  if (now.every((input, index) => input === drawn.get(id)?.[index])) return;
  drawn.set(id, now);
  draw(byId(id));
}

function drawTrends(holder, answer) {
  const history = answer.data;
  if (!history) return holder.replaceChildren(pending(answer));
  const all = [...history.plots, ...history.curves];
  const frames = all.map((_, index) => html("figure", { class: index ? null : "first" }));
  const notes = history.plots.length ? history.notes.map((note) => `In the last window. ${note}`) : ["No window was measured in this period."];
  holder.replaceChildren(...notes.map((note) => html("p", { class: "soft wide" }, note)), ...frames);
  frames.forEach((frame, index) => plot(frame, all[index], history));
}

function drawSpectrogram(frame, answer, history) {
  if (!history?.plots.length) return;
  if (!answer.data) return frame.replaceChildren(pending(answer));
  if (!answer.data.curves.length) {
    return frame.replaceChildren(html("p", { class: "soft" }, "The journal holds no curves for this period."));
  }
  spectrogram(frame, answer.data, history, (chosen) => {
    curve = chosen;
    refresh();
  });
}

async function load(part, path, news, everyMs) {
  const last = fetched[part];
  const isSame = path === last.path;
  const isFresh = Date.now() - last.askedMs < everyMs && news === last.news && !last.fault;
  if (isSame && (isFresh || last.isAwaited)) return;
  const mine = (fetched[part] = { path, news, data: isSame ? last.data : null, askedMs: Date.now(), isAwaited: true });
  try {
    mine.data = await ask(path, HISTORY_EVERY_MS);
  } catch (error) {
    Object.assign(mine, { data: null, fault: error.message });
  }
  mine.isAwaited = false;
  render();
}

// News of an alert, or of the station in view, is fetched at once. The rest waits for its minute.
function refresh() {
  if (!glance || isLost() || document.hidden) return;
  const { name } = route();
  const alertsOf = ({ open_alerts: alerts = [] }) => alerts.map((alert) => [alert.id, alert.severity, alert.acknowledged]);
  const newsOf = (row) => [alertsOf(row), row.maintenance_until, (glance.simulated || row.station === name) && row.time];
  const news = JSON.stringify([alertsOf(glance), glance.stations.map(newsOf)]);
  for (const [part, path] of Object.entries(paths())) {
    // An image changes only with a new window, and is too large to fetch for nothing.
    if (part === "spectrogram") load(part, path, glance.stations.find((row) => row.station === name).time, Infinity);
    else load(part, path, news, part === "history" ? HISTORY_EVERY_MS : SAMPLES_EVERY_MS);
  }
}

async function poll() {
  try {
    glance = await ask("page/glance", TRUSTED_FOR_MS / 2);
    [heardMs, hasFailed] = [Date.now(), false];
  } catch {
    hasFailed = true;
  }
  setTimeout(poll, GLANCE_EVERY_MS);
  render();
  refresh();
}

addEventListener("hashchange", (event) => {
  const stationOf = (url) => new URL(url).hash.split("/")[0];
  if (stationOf(event.oldURL) !== stationOf(event.newURL)) scrollTo(0, 0);
  render();
  refresh();
});
addEventListener("resize", render);
document.addEventListener("visibilitychange", () => {
  render();
  refresh();
});
byId("filter").addEventListener("input", render);
render();
poll();
