// A curve against time, as colour, with the followed resonances on it.

import * as axes from "./axes.js";
import { html, svg } from "./dom.js";
import { dots } from "./plot.js";
import { minus, moment } from "./words.js";

const HEIGHT = 280;
// Ever lighter, and with no amber or red, which belong to alerts.
const RAMP = [[14, 18, 52], [28, 62, 128], [22, 122, 158], [64, 182, 164], [170, 226, 184], [246, 253, 240]];

// Levels run from 1 to 255, and 0 is unknown.
function colorOf(level) {
  const place = ((level - 1) / 254) * (RAMP.length - 1);
  const below = Math.min(Math.floor(place), RAMP.length - 2);
  return [...RAMP[below].map((part, at) => part + (place - below) * (RAMP[below + 1][at] - part)), 255];
}
const COLORS = Array.from({ length: 256 }, (_, level) => (level ? colorOf(level) : [0, 0, 0, 0]));

function painted(width, height, levelAt) {
  const canvas = html("canvas", { width, height });
  const image = new ImageData(width, height);
  for (let x = 0; x < width; x++) {
    for (let y = 0; y < height; y++) image.data.set(COLORS[levelAt(x, y)], 4 * (y * width + x));
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// Gives the level at a pixel of the image, whose columns and rows are evenly spaced on the axes.
function sampler(image, span, width, height) {
  const cells = Uint8Array.from(atob(image.cells), (letter) => letter.charCodeAt(0));
  const rows = cells.length / image.starts_ms.length;
  const x = axes.scale(span, [0, width]);
  const columns = new Array(width).fill(null);
  image.starts_ms.forEach((start, column) => {
    const from = Math.min(Math.max(Math.round(x(start)), 0), width - 1);
    columns.fill(column, from, Math.max(Math.round(x(image.ends_ms[column])), from + 1));
  });
  return (across, down) => {
    if (columns[across] === null) return 0;
    const row = (1 - (down + 0.5) / height) * (rows - 1);
    const [below, above] = [Math.floor(row), Math.ceil(row)].map((at) => cells[columns[across] * rows + at]);
    return below && above && Math.round(below + (row % 1) * (above - below));
  };
}

// `choose` is called with the name of another curve.
export function spectrogram(frame, image, history, choose) {
  const tab = (name) => {
    const button = html("button", { type: "button", "aria-current": String(name === image.curve) }, name);
    button.addEventListener("click", () => choose(name));
    return button;
  };
  const legend = html("div", { class: "legend" });
  const tabs = html("nav", { class: "tabs", "aria-label": "Curve" }, image.curves.map(tab));
  frame.replaceChildren(html("div", { class: "bar" }, html("figcaption", {}, image.title), tabs), legend);
  const box = axes.boxOf(legend.clientWidth, HEIGHT);
  const [width, height] = [box.right - box.left, box.bottom - box.top];
  const [span, band] = [axes.timeSpan(history), image.band_hz.map(Math.log10)];
  const x = axes.scale(span, [box.left, box.right]);
  const y = axes.scale(band, [box.bottom, box.top]);
  const levelAt = sampler(image, span, width, height);
  const canvas = painted(width, height, levelAt);
  Object.assign(canvas.style, { left: `${box.left}px`, top: `${box.top}px` });

  const resonances = history.plots.filter((plot) => plot.is_resonance);
  const tracks = resonances.flatMap(({ series: [{ values, color }] }) => {
    const inside = values.map((hz) => (hz >= image.band_hz[0] && hz <= image.band_hz[1] ? hz : null));
    const d = dots(inside, history.time_ms.map(x), inside.map((hz) => y(Math.log10(hz))));
    return [svg("path", { class: "halo", d }), svg("path", { class: `track color-${color}`, d })];
  });
  const ticks = axes.frequencyTicks(band);
  const picture = svg(
    "svg",
    { width: box.width, height: HEIGHT, role: "img", "aria-label": `${image.title} against time and frequency` },
    ticks.map(([at, label], index) => axes.leftLabel(box, y(at), index < ticks.length - 1 ? label : `${label} Hz`)),
    axes.timeTicks(span, width).map(([at, label]) => axes.bottomLabel(box, x(at), label)),
    axes.shading(axes.periodsIn(history, span), box, x, { tinted: false }),
    tracks,
  );
  frame.append(html("div", { class: "layers" }, canvas, picture));

  const [low, high] = image.limits;
  const written = (value) => minus(value.toFixed(image.unit ? 0 : 1));
  const colorBar = painted(64, 10, (across) => 1 + 4 * across);
  axes.onPointing(picture, (at) => {
    const [across, down] = at ? [Math.floor(at.x - box.left), Math.floor(at.y - box.top)] : [-1, -1];
    if (across < 0 || across >= width || down < 0 || down >= height) {
      const followed = resonances.map(({ title, series }) => axes.key(`color-${series[0].color}`, title.replace("The ", "")));
      const scale = html("span", {}, written(low), colorBar, `${written(high)} ${image.unit}`);
      return legend.replaceChildren(scale, ...followed);
    }
    const level = levelAt(across, down);
    const value = `${level === 255 ? "≥ " : ""}${written(low + ((level - 1) / 254) * (high - low))} ${image.unit}`;
    const hz = 10 ** (band[1] - ((down + 0.5) / height) * (band[1] - band[0]));
    const time = moment(span[0] + (across / width) * (span[1] - span[0]));
    const words = [level ? value : "unknown", `at ${hz.toPrecision(3)} Hz`, time];
    legend.replaceChildren(...words.map((word) => html("span", {}, word)));
  });
}
