// Plots of series, as SVG, drawn at the size at which they are seen.

import * as axes from "./axes.js";
import { html, svg } from "./dom.js";
import { duration, minus, moment } from "./words.js";

const HEIGHT = 178;
const STRAY_UNKNOWNS = 3;
const DENSE_DOTS = 250;

// Lists of indices that a line may join: across a stray unknown, never across a gap.
function runs(values, gaps, reach = STRAY_UNKNOWNS) {
  const found = [];
  let last = -Infinity;
  values.forEach((value, index) => {
    if (gaps.includes(index)) last = -Infinity;
    if (value === null) return;
    if (index - last > reach) found.push([]);
    found.at(-1).push(index);
    last = index;
  });
  return found;
}

const joined = (run, xs, ys) => `${run.map((index) => `${xs[index]} ${ys[index]}`).join("L")}h0`;
const line = (allRuns, xs, ys) => allRuns.map((run) => `M${joined(run, xs, ys)}`).join("");

export const dots = (values, xs, ys) => line(runs(values, [], 0), xs, ys);

function horizontalAxis(spec, history, width) {
  if (spec.frequency_hz) {
    const places = spec.frequency_hz.map(Math.log10);
    const span = [places[0], places.at(-1)];
    const name = (index) => `${spec.frequency_hz[index].toPrecision(3)} Hz`;
    const ticks = axes.frequencyTicks(span);
    if (ticks.length) ticks.at(-1)[1] += " Hz";
    return { places, span, ticks, gaps: [], periods: [], name };
  }
  const span = axes.timeSpan(history);
  const shared = { span, ticks: axes.timeTicks(span, width), periods: axes.periodsIn(history, span) };
  if (spec.bars_ms) {
    const places = spec.bars_ms.map((start) => start + spec.bar_ms / 2);
    return { ...shared, places, name: (index) => `from ${moment(spec.bars_ms[index])}` };
  }
  return { ...shared, places: history.time_ms, gaps: history.gaps, name: (index) => moment(history.time_ms[index]) };
}

// `spec` is one of the daemon's plots; `history` holds the times and periods that they share.
export function plot(frame, spec, history) {
  const legend = html("div", { class: "legend" });
  const title = spec.unit ? `${spec.title} (${spec.unit})` : spec.title;
  frame.append(html("figcaption", {}, title), legend);
  const box = axes.boxOf(legend.clientWidth, HEIGHT);
  const axis = horizontalAxis(spec, history, box.right - box.left);
  const across = axes.scale(axis.span, [box.left, box.right]);
  const x = (place) => Math.min(Math.max(across(place), box.left), box.right);
  const upwards = axes.scale(spec.limits, [box.bottom, box.top]);
  const y = (value) => Math.min(Math.max(upwards(value), box.top), box.bottom);
  const xs = axis.places.map(x);
  const { ticks, decimals } = axes.valueTicks(spec.limits, spec.is_count ? 1 : 0);
  const written = (value, digits) => {
    const rounded = Number(value.toFixed(digits));
    const wraps = spec.wraps_at;
    return minus((wraps ? ((rounded % wraps) + wraps) % wraps : rounded).toFixed(digits));
  };

  const grid = [
    ...ticks.flatMap((tick) => [
      svg("path", { class: tick || spec.wraps_at ? "grid" : "grid zero", d: `M${box.left} ${y(tick)}H${box.right}` }),
      axes.leftLabel(box, y(tick), written(tick, decimals)),
    ]),
    ...axis.ticks.flatMap(([at, label]) => [
      svg("path", { class: "grid", d: axes.upright(box, x(at)) }),
      axes.bottomLabel(box, x(at), label),
    ]),
  ];
  const marks = spec.series.map(({ values, color, is_line: isLine }) => {
    const ys = values.map(y);
    const mark = (look, d) => svg("path", { class: `${look} color-${color}`, d });
    if (spec.bars_ms) return mark("bars", bars(spec, x, ys, box.bottom));
    if (spec.frequency_hz) return mark("line", line(runs(values, [], 1), xs, ys));
    if (isLine) return mark("line", line(runs(values, axis.gaps), xs, ys));
    const isDense = values.filter((value) => value !== null).length > DENSE_DOTS;
    return mark(isDense ? "dots dense" : "dots", dots(values, xs, ys));
  });
  const cursor = svg("path", { class: "cursor" });
  const picture = svg(
    "svg",
    { width: box.width, height: HEIGHT, role: "img", "aria-label": title },
    axes.shading(axis.periods, box, x),
    grid,
    spec.band && band(spec.band, axis.gaps, xs, y),
    marks,
    cursor,
  );
  frame.append(picture);

  // The legend doubles as the read-out under a finger or a pointer.
  axes.onPointing(picture, (at) => {
    const distance = (index) => Math.abs(xs[index] - at.x);
    const index = at && xs.reduce((best, _, other) => (distance(other) <= distance(best) ? other : best), 0);
    const valueOf = (values) => (values[index] === null ? "–" : written(values[index], spec.is_count ? 0 : decimals + 1));
    const keys = spec.series.map((series) => axes.key(`color-${series.color}`, at ? valueOf(series.values) : series.label));
    if (spec.band) keys.push(axes.key("band", at ? spec.band.map(valueOf).join(" to ") : "expected (95 %)"));
    if (at) keys.push(html("span", {}, axis.name(index)));
    legend.replaceChildren(...keys);
    cursor.setAttribute("d", at ? axes.upright(box, xs[index]) : "");
  });
}

// A dry bin is a line along the floor, and one with no reading is blank.
const bars = (spec, x, ys, floor) =>
  spec.bars_ms.map((start, index) => `M${x(start)} ${floor}V${ys[index]}H${x(start + spec.bar_ms)}V${floor}Z`).join("");

function band([lower, upper], gaps, xs, y) {
  const [lows, highs] = [lower.map(y), upper.map(y)];
  const outline = (run) => `M${joined(run, xs, lows)}L${joined([...run].reverse(), xs, highs)}Z`;
  return svg("path", { class: "band", d: runs(lower, gaps).map(outline).join("") });
}

// At least 2 % either way is shown, so that a quiet slope draws a quiet line.
export function sparkline({ time_ms: times, values, gaps }) {
  const first = values.findIndex((value) => value !== null);
  if (first < 0 || first === values.length - 1) return null;
  const known = values.filter((value) => value !== null);
  const y = axes.scale([Math.min(-2, ...known), Math.max(2, ...known)], [42, 2]);
  const xs = times.map(axes.scale([times[first], times.at(-1)], [1, 299]));
  const words = `Change in the last ${duration((times.at(-1) - times[first]) / 1000 + 1800)}`;
  return html(
    "div",
    { class: "spark" },
    svg(
      "svg",
      { viewBox: "0 0 300 44", preserveAspectRatio: "none", "aria-hidden": "true" },
      svg("path", { class: "grid zero", d: `M0 ${y(0)}H300` }),
      svg("path", { class: "line", d: line(runs(values, gaps), xs, values.map(y)) }),
    ),
    html("span", {}, words),
  );
}
