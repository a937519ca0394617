// What all plots share: scales, ticks, the grid, and the periods of alert and maintenance.

import { html, svg } from "./dom.js";
import { moment } from "./words.js";

export const MARGIN = { left: 44, right: 8, top: 8, bottom: 22 };
const MINUTE_MS = 60e3;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const TICK_PX = 62;
const LEAST_WIDTH_PX = 160; // a window that is being resized may have none
const STRIP_PX = 5;
const PERIODS = { warning: "warning", critical: "critical", maintenance: "maintenance", rebaseline: "new baseline" };

export const scale = ([low, high], [from, to]) => (value) =>
  Math.round(10 * (from + ((value - low) / (high - low || 1)) * (to - from))) / 10;

export function boxOf(roomPx, height) {
  const width = Math.max(roomPx, LEAST_WIDTH_PX);
  return { width, height, left: MARGIN.left, right: width - MARGIN.right, top: MARGIN.top, bottom: height - MARGIN.bottom };
}

export function valueTicks([low, high], leastStep = 0) {
  const rough = Math.max((high - low) / 6, leastStep);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(n * step + 0);
  return { ticks, decimals };
}

export function timeTicks([start, end], widthPx) {
  const most = widthPx / TICK_PX;
  const steps = [
    ...[1, 2, 10, 30].map((minutes) => minutes * MINUTE_MS),
    ...[1, 2, 3, 6, 12, 24, 48, 96, 168, 336].map((hours) => hours * HOUR_MS),
  ];
  const step = steps.find((candidate) => (end - start) / candidate <= most);
  const ticks = [];
  if (step) {
    for (let time = Math.ceil(start / step) * step; time <= end; time += step) {
      const date = new Date(time);
      const day = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
      ticks.push([time, time % DAY_MS ? moment(time).slice(11) : day]);
    }
    return ticks;
  }
  const every = [1, 2, 3, 6].find((months) => (end - start) / (30 * DAY_MS * months) <= most) ?? 12;
  const year = new Date(start).getUTCFullYear();
  for (let month = 0; Date.UTC(year, month) <= end; month += every) {
    const label = month % 12 ? MONTHS[month % 12] : String(year + month / 12);
    if (Date.UTC(year, month) >= start) ticks.push([Date.UTC(year, month), label]);
  }
  return ticks;
}

// The limits and the ticks' places are decimal logarithms.
export function frequencyTicks([low, high]) {
  const ticks = [];
  for (let decade = Math.floor(low); decade <= Math.ceil(high); decade++) {
    for (const step of [1, 2, 5]) ticks.push([decade + Math.log10(step), String(Number(`${step}e${decade}`))]);
  }
  return ticks.filter(([at]) => at >= low - 1e-3 && at <= high + 1e-3);
}

// The same for every plot of a station's history, so that they can be read one above the other.
export const timeSpan = (history) => [Math.min(history.time_ms[0], history.end_ms - HOUR_MS), history.end_ms];

export const leftLabel = (box, y, label) => svg("text", { x: box.left - 6, y: y + 4, "text-anchor": "end" }, label);

export const bottomLabel = (box, x, label) =>
  svg("text", { x: Math.min(x, box.width - 20), y: box.height - 5, "text-anchor": "middle" }, label);

export const upright = (box, x) => `M${x} ${box.top}V${box.bottom}`;

export const periodsIn = (history, [start, end]) =>
  history.periods.filter((period) => (period.end_ms ?? end) >= start && period.start_ms <= end);

// A tint, and above it a strip in the very colour of the banner.
export function shading(periods, box, x, { tinted = true } = {}) {
  return periods.map(({ kind, start_ms: start, end_ms: end }) => {
    const from = Math.min(Math.max(x(start), box.left), box.right - 2);
    if (kind === "rebaseline") return svg("path", { class: "rebaseline", d: upright(box, from) });
    const width = Math.max(Math.min(end === null ? box.right : x(end), box.right) - from, 2);
    const part = (look, y, height) => svg("rect", { class: look, x: from, y, width, height });
    const stripY = kind === "maintenance" ? box.bottom : box.top - STRIP_PX;
    return svg(
      "g",
      { class: `period ${kind}` },
      tinted && part("tint", box.top, box.bottom - box.top),
      part("strip", stripY, STRIP_PX),
    );
  });
}

export const key = (look, words) => html("span", {}, html("i", { class: look }), words);

export function periodKeys(history) {
  const kinds = periodsIn(history, timeSpan(history)).map((period) => period.kind);
  return Object.entries(PERIODS).flatMap(([kind, words]) => (kinds.includes(kind) ? key(`period ${kind}`, words) : []));
}

// Calls `read` with the place under a finger or a pointer, and with null once a mouse has left.
export function onPointing(picture, read) {
  const follow = (event) => {
    const { left, top } = picture.getBoundingClientRect();
    read({ x: event.clientX - left, y: event.clientY - top });
  };
  picture.addEventListener("pointermove", follow);
  picture.addEventListener("pointerdown", follow);
  picture.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && read(null));
  read(null);
}
