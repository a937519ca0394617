// The last minutes of a station's channels, as they came.

import * as axes from "./axes.js";
import { html, svg } from "./dom.js";
import { minus, moment } from "./words.js";

const LANE_PX = 92;
const NOTE_PX = 16;

const rounded = (value) => minus(String(Number(value.toPrecision(2))));

function note({ peak, mean, last_ms: last, sample_rate_hz: rate }) {
  if (peak === null) return `none: the last to come are of ${moment(last)}`;
  if (peak === 0) return `flat: every sample is ${minus(String(mean))}`;
  return `mean ${rounded(mean)}, peak ±${rounded(peak)}, ${Number(rate.toPrecision(4))} Hz`;
}

// Lows and highs are hundredths of the channel's own peak, and null in a gap.
function trace({ lows, highs }, x, y) {
  const column = (low, index) => `${lows[index - 1] == null ? "M" : "L"}${x(index + 0.5)} ${y(low)}V${y(highs[index])}`;
  return lows.map((low, index) => (low === null ? "" : column(low, index))).join("");
}

export function seismograms(frame, data) {
  const legend = html("div", { class: "legend" });
  frame.replaceChildren(html("div", { class: "bar" }, html("figcaption", {}, "The last five minutes received")), legend);
  if (!data.channels.length) return legend.append("No samples have come since the daemon started.");
  legend.append(`Raw samples up to ${moment(data.end_ms)}, each channel on its own scale`);
  const height = data.channels.length * LANE_PX + 4;
  const box = axes.boxOf(legend.clientWidth, Math.max(height, 140));
  const span = [data.start_ms, data.end_ms];
  const time = axes.scale(span, [box.left, box.right]);
  const lanePx = (box.bottom - box.top) / data.channels.length;
  const lane = (channel, index) => {
    const top = box.top + index * lanePx;
    const x = axes.scale([0, channel.lows.length], [box.left, box.right]);
    const y = axes.scale([-100, 100], [top + lanePx - 3, top + NOTE_PX]);
    const [code, sensor] = channel.name.split(" ").reverse();
    return svg(
      "g",
      { class: "lane" },
      axes.leftLabel(box, y(0), code),
      svg("text", { class: channel.peak ? null : "fault", x: box.left + 4, y: top + 10 }, sensor && `${sensor}: `, note(channel)),
      svg("path", { class: "trace", d: trace(channel, x, y) }),
    );
  };
  frame.append(
    svg(
      "svg",
      { width: box.width, height: box.height, role: "img", "aria-label": "Seismograms" },
      axes.timeTicks(span, box.right - box.left).flatMap(([at, label]) => [
        svg("path", { class: "grid", d: axes.upright(box, time(at)) }),
        axes.bottomLabel(box, time(at), label),
      ]),
      data.channels.map(lane),
    ),
  );
}
