// The banner, the stations' cards and the daemon's facts, each made from plain data.

import { html } from "./dom.js";
import { chip, endedIncident, openIncident, sentence } from "./incidents.js";
import { sparkline } from "./plot.js";
import { STATES, UNKNOWN, duration, moment, signedPercent, size } from "./words.js";

const NAMED_AT_MOST = 3;
const PROBLEMS_AT_MOST = 4; // more would push the stations off the screen
const LATELY_MS = 7 * 86400e3; // for which a card tells how the last incident ended
const WEAK = { word: "Stable, weak watch", sign: "~", tone: "weak" };
const QUEUES = {
  windows: "Windows to measure",
  influxdb: "Waiting for InfluxDB",
  mqtt: "Waiting for MQTT",
  notify: "Notifications waiting",
  set_aside: "Refused by InfluxDB",
};

export const hasTrouble = (glance) => glance.problems.length + glance.incidents.length > 0;

const named = (rows) => (rows.length > NAMED_AT_MOST ? `${rows.length} stations` : rows.map((row) => row.station).join(", "));

export function headline(glance, rows, isLost) {
  if (isLost) {
    const since = glance ? ` since ${moment(glance.time)} UTC` : "";
    const detail = `No answer${since}. The slopes may not be watched, and nothing below is current. Call the operator.`;
    return banner("lost", "?", "No contact with the daemon", detail);
  }
  if (!glance) return banner("unknown", "…", "Connecting", "");
  const groups = Object.entries(STATES)
    .map(([state, look]) => ({ ...look, state, members: rows.filter((row) => row.state === state) }))
    .filter((group) => group.members.length);
  const weak = rows.filter((row) => row.state === "stable" && row.is_weak);
  const tally = groups.map((group) => `${group.members.length}\u00a0${group.counted}`).join(", ");
  const counts = `Stations: ${tally}${weak.length ? ` (${weak.length}\u00a0on a weak watch)` : ""}.`;
  if (!rows.some((row) => row.needs_person) && hasTrouble(glance)) {
    return banner("unknown", "?", "The daemon needs the operator", counts);
  }
  if (!groups.length) return banner("unknown", "?", "No station is listed", "");
  const { state, word, sign, tone, members } = groups[0];
  if (state !== "stable") return banner(tone, sign, `${word}: ${named(members)}`, counts);
  const title = rows.length > 1 ? `All ${rows.length} stations are stable` : `${rows[0].station} is stable`;
  if (!weak.length) return banner(tone, sign, title, "No change that the weather does not explain.");
  return banner("weak", "~", `${title}, on a weak watch`, `Only a large change would be seen at ${named(weak)}.`);
}

const banner = (tone, sign, title, detail) =>
  html(
    "div",
    { class: `banner ${tone}` },
    html("span", { class: "sign", "aria-hidden": "true" }, sign),
    html("div", {}, html("h1", {}, title), html("p", {}, detail)),
  );

export const notice = (tone, words) => html("p", { class: `notice ${tone}` }, words);

export function daemonCard(glance, history) {
  const problems = glance.problems.slice(0, PROBLEMS_AT_MOST);
  const more = glance.problems.length - problems.length;
  if (more) problems.push(`And ${more} more, which the status as JSON lists.`);
  const view = { nowMs: Date.parse(glance.time), inFull: true };
  return html(
    "div",
    { class: "card unknown", id: "trouble" },
    html("div", { class: "bar" }, html("h2", {}, "The daemon"), chip("unknown", "Fault")),
    html("p", { class: "advice" }, "Call the operator."),
    glance.incidents.map((incident) => openIncident(incident, history?.open[incident.id], view)),
    problems.map((problem) => html("p", { class: "doubt" }, problem)),
  );
}

// `history` is what the journal adds, once it has been read.
export function card(row, history, { nowMs, inFull = false }) {
  const { word, sign, tone } = row.state === "stable" && row.is_weak ? WEAK : STATES[row.state];
  const role = row.reference ? `Compared with ${row.reference}` : row.is_reference && "Reference station";
  const incidents = row.incidents.filter((incident) => inFull || incident.severity !== "info");
  const isLately = (past) => Date.parse(row.time) - past.cleared_ms < LATELY_MS;
  const ended = history?.past.find((past) => past.station === row.station && past.is_about_the_slope && isLately(past));
  const spark = history?.sparks?.[row.station];
  return html(
    inFull ? "div" : "a",
    { class: `card ${tone}`, href: inFull ? null : `#${row.station}`, "data-station": row.station },
    html(
      "div",
      { class: "bar" },
      html("h2", {}, row.station),
      chip(tone, html("span", { "aria-hidden": "true" }, `${sign} `), word),
    ),
    row.label && html("p", { class: "label" }, row.label),
    row.advice && html("p", { class: "advice" }, row.advice),
    row.doubt && html("p", { class: "doubt unknown" }, sentence(row.doubt)),
    row.maintenance_until && maintenance(row, history),
    incidents.map((incident) => openIncident(incident, history?.open[incident.id], { nowMs, inFull })),
    remark(row),
    ended && endedIncident(ended, { inFull }),
    html("div", { class: "figures" }, numbers(row), spark && !row.doubt && sparkline(spark)),
    html("div", { class: "bar foot" }, html("span", {}, age(row)), html("span", {}, role || "")),
  );
}

function maintenance(row, history) {
  const begun = history?.actions.find((action) => action.action === "maintenance" && action.station === row.station);
  const whose = [begun?.who, begun?.reason].filter(Boolean).join(": ");
  const words = `In maintenance until ${moment(row.maintenance_until)}${whose && ` (${whose})`}. Its faults raise no alert meanwhile.`;
  return html("p", { class: "doubt maintenance" }, sentence(words));
}

function remark(row) {
  const isTold = row.doubt || row.incidents.some((incident) => incident.messages.includes(row.reason));
  const remarks = {
    learning: "Its baseline is being learned, so no change can be told yet.",
    unknown: !isTold && row.reason,
    stable: row.is_weak && `A drop of less than ${row.detectable_percent.toFixed(1)} % could go unseen here.`,
  };
  return remarks[row.state] && html("p", { class: row.state === "learning" ? "soft" : "doubt" }, sentence(remarks[row.state]));
}

// Old numbers are left out: "0.0 %" would read as all being well.
function numbers(row) {
  if (row.doubt) return null;
  const detectable = row.detectable_percent ?? null;
  const isUntold = row.is_weak && row.state !== "stable"; // a stable card's chip says so
  const watch = detectable === null ? [] : [["Can detect", `${detectable.toFixed(1)} %${isUntold ? " (weak)" : ""}`]];
  if ([row.change_percent, row.frequency_hz, row.strike_deg].every((number) => number === null)) {
    if (row.state !== "stable") return null;
    const why = row.is_reference
      ? "A reference needs no resonance of its own."
      : "No resonance is shown. It is judged by its seismic velocity (dv/v).";
    return html("div", {}, html("p", { class: "soft" }, why), facts("numbers", watch));
  }
  return facts("numbers", [
    ["Change", signedPercent(row.change_percent)],
    ["Frequency", row.frequency_hz === null ? UNKNOWN : `${row.frequency_hz.toPrecision(3)} Hz`],
    ["Strike", row.strike_deg === null ? UNKNOWN : `${Math.round(row.strike_deg) % 180}°`],
    ...watch,
  ]);
}

function age(row) {
  if (row.time === null) return "No window yet";
  if (row.age_s === null || row.age_s < -60) return `Last window ${moment(row.time)}`;
  return `Last window ${duration(row.age_s)} ago`;
}

const facts = (look, pairs) =>
  html(
    "dl",
    { class: look },
    pairs.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );

export function daemonFacts({ queues, ...glance }) {
  const link = ([name, { connected, fault }]) => [
    name,
    connected && !fault ? "no fault" : html("strong", {}, fault ?? "not connected"),
  ];
  const isThere = (key) => (queues[key] ?? null) !== null;
  const isShown = (key) => (key === "set_aside" ? queues[key] : isThere(key));
  return facts("list", [
    ["Name", glance.name],
    [glance.running ? "Running since" : "Ran from", glance.started ? moment(glance.started) : UNKNOWN],
    ...(isThere("mqtt") || isThere("notify") ? [] : [["Alerts are sent to", html("strong", {}, "nobody")]]),
    ...Object.entries(glance.links).map(link),
    ...Object.keys(QUEUES).filter(isShown).map((key) => [QUEUES[key], String(queues[key])]),
    ["Journal", size(glance.journal_mb)],
    ["Free disk", size(glance.disk_free_mb)],
    ["Version", glance.version],
  ]);
}
