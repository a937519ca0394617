// Incidents, open and past, and what people have done.

import { html } from "./dom.js";
import { duration, moment } from "./words.js";

const TIME = /(\d{4}-\d\d-\d\d \d\d:\d\d(?: UTC)?|\d[\d.]* (?:%|Hz))/;

export const chip = (tone, ...words) => html("span", { class: `chip ${tone}` }, ...words);

// Keeps each time, and each number with its unit, on one line.
export const sentence = (text) =>
  text.split(TIME).map((part, index) => (index % 2 ? html("span", { class: "whole" }, part) : part));

// Amber and red are for the ground. A fault of the watch has the colour of the unknown.
function kindOf({ severity, is_about_the_slope: isSlope }) {
  if (severity === "info") return { tone: "plain", word: "Notice" };
  if (!isSlope) return { tone: "unknown", word: "Fault" };
  return { tone: severity, word: severity === "critical" ? "Critical" : "Warning" };
}

const messages = (incident) => html("ul", { class: "messages" }, incident.messages.map((one) => html("li", {}, sentence(one))));
const count = ({ messages: { length } }) => length > 1 && html("span", {}, `One incident, ${length} alerts`);
const remark = (...words) => html("p", { class: "remark" }, ...words);

const acknowledgement = ({ who, reason, time_ms: time }) =>
  remark(html("strong", {}, who ? `Acknowledged by ${who}` : "Acknowledged"), sentence(`, ${moment(time)}`), reason && `: ${reason}`);

// `incident` is from the status, and `record` from the journal, once that has been read.
export function openIncident(incident, record, { nowMs, inFull }) {
  const { tone, word } = kindOf(incident);
  if (incident.severity === "info") return html("div", { class: "soft" }, messages(incident));
  const when = (time) => (nowMs >= time ? `${duration((nowMs - time) / 1000)} ago` : moment(time));
  const seen = record?.acknowledgements ?? [];
  const command = html("code", {}, `slopewatch acknowledge CONFIG ${incident.id}`);
  const unseen = seen.length ? "It has grown since, and needs acknowledging again" : "Nobody has acknowledged it";
  return html(
    "div",
    { class: `incident ${tone}` },
    html(
      "div",
      { class: "about" },
      chip(tone, word),
      count(incident),
      record && html("span", {}, `Raised ${when(record.raised_ms)}`),
      record?.told_ms > record?.raised_ms && html("span", {}, `Last grew ${when(record.told_ms)}`),
    ),
    messages(incident),
    inFull && record?.endings.map((ending) => remark("Part of it has ended. ", sentence(ending))),
    (inFull ? seen : seen.slice(-1)).map(acknowledgement),
    incident.acknowledged && !seen.length && remark(html("strong", {}, "Acknowledged")),
    !incident.acknowledged && remark(html("strong", {}, unseen), inFull ? [": ", command] : "."),
  );
}

function outcome(incident) {
  const { tone, word } = kindOf(incident);
  return [chip(`${tone} past`, word), html("strong", {}, incident.outcome)];
}

const endings = (incident) => incident.endings.map((ending) => html("p", { class: "ending" }, sentence(ending)));

// For the card of a station, whose "Stable" may only be a newly accepted baseline.
export const endedIncident = (incident, { inFull }) =>
  html(
    "div",
    { class: "ended" },
    html("div", { class: "about" }, outcome(incident), html("span", {}, moment(incident.cleared_ms))),
    inFull && endings(incident),
  );

// Without `linked`, the station goes without saying. The daemon and a retired station have no view.
function place(station, linked) {
  if (!linked) return null;
  return linked.has(station) ? html("a", { href: `#${station}` }, station) : html("span", {}, station);
}

const list = (items, otherwise) =>
  items.length ? html("ul", { class: "log" }, items) : html("p", { class: "soft" }, otherwise);

export function pastIncidents(incidents, linked = null) {
  const item = (incident) =>
    html(
      "li",
      {},
      html(
        "div",
        { class: "about" },
        outcome(incident),
        place(incident.station, linked),
        html("span", {}, sentence(`${moment(incident.raised_ms)} to ${moment(incident.cleared_ms)}`)),
        count(incident),
        html("code", {}, incident.id),
      ),
      endings(incident),
      html("div", { class: "soft" }, incident.endings.length > 0 && remark("As it was last told:"), messages(incident)),
      incident.acknowledgements.map(acknowledgement),
    );
  return list(incidents.map(item), "None has ended so far.");
}

export function actionList(actions, linked = null) {
  const item = ({ station, time_ms: time, words }) =>
    html("li", {}, html("div", { class: "about" }, html("span", {}, moment(time)), place(station, linked)), html("p", {}, sentence(words)));
  return list(actions.map(item), "Nobody has acted so far.");
}
