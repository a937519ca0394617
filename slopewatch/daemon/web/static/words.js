// States, numbers and times as people read them.

export const UNKNOWN = "–";

// Each has a word and a sign of its own, so that none is told by colour alone.
export const STATES = {
  critical: { word: "Critical", sign: "‼", tone: "critical", counted: "critical" },
  warning: { word: "Warning", sign: "!", tone: "warning", counted: "with a warning" },
  silent: { word: "No data", sign: "?", tone: "unknown", counted: "with no data" },
  behind: { word: "Out of date", sign: "?", tone: "unknown", counted: "out of date" },
  unknown: { word: "Unknown", sign: "?", tone: "unknown", counted: "unknown" },
  maintenance: { word: "Maintenance", sign: "?", tone: "maintenance", counted: "in maintenance" },
  waiting: { word: "Waiting", sign: "?", tone: "unknown", counted: "waiting for data" },
  learning: { word: "Learning", sign: "…", tone: "learning", counted: "learning" },
  stable: { word: "Stable", sign: "✓", tone: "stable", counted: "stable" },
};

export const moment = (time) => new Date(time).toISOString().slice(0, 16).replace("T", " ");

export const minus = (text) => text.replace("-", "−");

export function signedPercent(percent) {
  if (percent === null) return UNKNOWN;
  const rounded = Math.round(10 * percent) / 10;
  return `${rounded > 0 ? "+" : ""}${minus(rounded.toFixed(1))} %`;
}

export function duration(seconds) {
  for (const [unit, size] of [["days", 86400], ["h", 3600]]) {
    if (seconds >= 2 * size) return `${Math.floor(seconds / size)} ${unit}`;
  }
  return seconds < 60 ? "under a minute" : `${Math.floor(seconds / 60)} min`;
}

export function size(megabytes) {
  if (megabytes === null || megabytes === undefined) return UNKNOWN;
  return megabytes < 1000 ? `${megabytes.toFixed(0)} MB` : `${(megabytes / 1000).toFixed(1)} GB`;
}
