// A channel's trend charts. They share one span of time, and each zoom fetches that span in more detail.
import { ask, axisStyle, colour, fitTo, isUndated, onPointer, short, timeText } from "./common.js";

const FROM_HEALTHY_DB = { unit: "dB from commissioning", of: (value, healthy) => value - healthy };
const FROM_HEALTHY_PERCENT = { unit: "% from commissioning", of: (value, healthy) => 100 * (value / healthy - 1) };
const SHADES = { warning: "#f0a50030", alarm: "#d9302530" };
const SHORTEST_SPAN_S = 10;
const GAP_IN_STEPS = 10;
// For each step of the axis: a tick's text, and what is added where the year, the month or the day is new.
const DATES = [
  [31536000, "{YYYY}"],
  [2419200, "{MMM}", "\n{YYYY}"],
  [86400, "{D} {MMM}", "\n{YYYY}"],
  [60, "{HH}:{mm}", "\n{D} {MMM} {YYYY}", "\n{D} {MMM}", "\n{D} {MMM}"],
  [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM} {YYYY}", "\n{D} {MMM}", "\n{D} {MMM}"],
].map((row) => [...row, ...Array(8 - row.length).fill(null), 1]);
const UNDATED_STEPS_S = [1, 2, 5, 15, 30, 60, 300, 900, 1800, 3600, 10800, 21600, 43200,
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500, 1000].map((days) => days * 86400)];

const section = document.getElementById("trends");
const holder = document.getElementById("charts");
const levelling = document.getElementById("levelling");
const components = document.getElementById("components");

let span = null; // [start, end], or null for all
let shown = [0, 1];
let latest = null;
let trend = null;
let requests = 0;
const plots = new Map();

// The page lists the charts, and is refreshed when the channel gains an indicator.
function charts() {
  return JSON.parse(document.getElementById("described").dataset.trends).map((each) => ({
    field: each.name,
    title: each.title,
    meaning: each.meaning,
    unit: each.unit === "deg" ? "°" : each.unit,
    isPart: each.family === "parts",
    limit: each.name === "score" ? 1 : undefined,
    levelled: each.direction !== "none" && each.family !== "parts"
      && (each.unit === "dB" ? FROM_HEALTHY_DB : FROM_HEALTHY_PERCENT),
  })).filter((chart) => chart.field in trend);
}

// A null in each long pause, so that no line is drawn across it.
function withGaps(data) {
  const steps = data.time.slice(1).map((time, at) => time - data.time[at]);
  const usual = [...steps].sort((a, b) => a - b)[Math.floor(0.9 * (steps.length - 1))];
  const broken = {};
  for (const [name, values] of Object.entries(data).filter(([, values]) => Array.isArray(values))) {
    broken[name] = values.flatMap((value, at) =>
      steps[at] > GAP_IN_STEPS * usual ? [value, name === "time" ? value + usual : null] : [value]);
  }
  return broken;
}

function shade(plot) {
  const { left, top, width, height } = plot.bbox;
  const place = (time) => Math.round(Math.min(Math.max(plot.valToPos(time, "x", true), left), left + width));
  trend.health.forEach((health, at) => {
    if (!SHADES[health]) return;
    const from = place(trend.time[at]);
    plot.ctx.fillStyle = SHADES[health];
    plot.ctx.fillRect(from, top, place(trend.time[at + 1] ?? trend.time[at]) - from, height);
  });
}

// The wind moves some indicators far more than an early fault does.
const isLevelled = (chart) => chart.levelled && !levelling.hidden && levelling.control.checked;

function linesOf(chart) {
  const none = trend.time.map(() => null);
  const upper = chart.limit ? none.map(() => chart.limit) : trend[`${chart.field}_upper`];
  const [lower, first, reference] = ["lower", "commissioned", "healthy"].map((side) => trend[`${chart.field}_${side}`] ?? none);
  const level = (value, at) => (value == null || first[at] == null ? null : chart.levelled.of(value, first[at]));
  const lines = [upper ?? none, lower, trend[chart.field], first, reference];
  return [trend.time, ...lines.map((line) => (isLevelled(chart) ? line.map(level) : line))];
}

// Room for the values and the usual limits. At a rare speed a limit may be far wider, and leaves the chart.
function heights({ data: [, upper, lower, values] }) {
  const known = (line) => line.filter((value) => value != null).sort((a, b) => a - b);
  const middle = (line) => line.slice(line.length >> 1, (line.length >> 1) + 1);
  const all = known([...values, ...middle(known(upper)), ...middle(known(lower))]);
  return all.length ? uPlot.rangeNum(all[0], all.at(-1), 0.1, true) : [0, 1];
}

function makePlot(chart) {
  const figure = holder.appendChild(document.createElement("figure"));
  const caption = figure.appendChild(document.createElement("figcaption"));
  const title = caption.appendChild(document.createElement("b"));
  const readout = caption.appendChild(document.createElement("span"));
  figure.dataset.field = chart.field;
  title.title = chart.meaning;

  function read(plot) {
    const at = plot.cursor.idx;
    const [time, upper, lower, value, , reference] = plot.data.map((line) => line[at]);
    const limits = [lower, upper].filter((limit) => limit != null).map((limit) => short(limit)).join(" to ");
    const healthy = reference == null ? "" : `, reference ${short(reference)}`;
    readout.textContent = value == null ? "" : `${timeText(time)}: ${short(value)}${healthy}${limits && `, limit ${limits}`}`;
  }
  const axis = axisStyle();
  const limit = { stroke: "#dc3b3690", width: 1, points: { show: false } };
  const elapsed = (_, ticks, __, ___, step) => ticks.map((time) => (step < 86400 ? timeText(time).replace(" d ", " d\n") : `day ${time / 86400}`));
  const times = isUndated(shown[1]) ? { incrs: UNDATED_STEPS_S, values: elapsed } : { values: DATES };
  const plot = new uPlot({
    width: 300,
    height: 180,
    legend: { show: false },
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
    scales: { x: { time: !isUndated(shown[1]), range: () => shown }, y: { range: heights } },
    axes: [
      { ...axis, size: 42, space: 75, ...times },
      { ...axis, size: 55, values: (_, ticks) => ticks.map((tick) => short(tick)) },
    ],
    series: [{}, limit, { ...limit }, { stroke: colour("--accent"), width: 1.5, spanGaps: chart.isPart, points: { size: 4, fill: colour("--accent") } },
      { ...limit, stroke: colour("--quiet"), dash: [5, 4] }, { ...limit, stroke: "#1e9e55", width: 1.5 }],
    cursor: { y: false, drag: { setScale: false }, bind: { dblclick: () => () => show(null) },
      sync: { key: "trends", filters: { pub: (type) => type === "mousemove" } } },
    hooks: { drawClear: [shade], setCursor: [read] },
  }, linesOf(chart), figure);
  const open = (time) => document.dispatchEvent(new CustomEvent("open-waveform", { detail: time }));
  onPointer(fitTo(figure, plot), { drag: show, click: open });
  return { plot, figure, title };
}

async function show(wanted) {
  if (wanted && wanted[1] - wanted[0] < SHORTEST_SPAN_S) return;
  span = wanted;
  const request = ++requests;
  const label = document.getElementById("span");
  let data;
  try {
    data = await ask(section.dataset.source, { start: span?.[0], end: span?.[1] });
  } catch (error) {
    label.textContent = `The trends could not be fetched: ${error.message}`;
    return;
  }
  if (request !== requests) return;
  trend = withGaps(data);
  if (!span && !data.time.length) {
    label.textContent = "No reading of a running machine has come yet.";
    return;
  }
  shown = span ?? [data.time[0], Math.max(data.time.at(-1), data.time[0] + SHORTEST_SPAN_S)];
  if (!span) latest = shown[1];
  label.textContent = `${timeText(shown[0])} to ${timeText(shown[1])}${data.time.length ? "" : ": no readings"}`;
  const operation = Object.keys(data).filter((name) => name === "rpm" || name.startsWith("condition:"));
  const isKnown = (value, at) => value != null && data.rms_g_healthy[at] != null;
  if (!span) levelling.hidden = !operation.some((name) => data[name].some(isKnown));
  components.hidden = !charts().some((chart) => chart.isPart);
  // Twice in a row, since a single shock means nothing.
  const hasRisen = ({ field }) => trend[field]
    .flatMap((value, at) => (value == null ? [] : [value > (trend[`${field}_upper`][at] ?? Infinity)]))
    .some((isOver, at, all) => isOver && all[at + 1]);
  const isWanted = (chart) => !chart.isPart || components.control.checked || hasRisen(chart);
  for (const chart of charts()) {
    if (!isWanted(chart) && !plots.has(chart.field)) continue;
    if (!plots.has(chart.field)) plots.set(chart.field, makePlot(chart));
    const { plot, figure, title } = plots.get(chart.field);
    const unit = isLevelled(chart) ? chart.levelled.unit : chart.unit;
    title.textContent = chart.title + (unit && ` (${unit})`);
    if (!span) figure.hidden = !isWanted(chart) || trend[chart.field].every((value) => value == null);
    plot.setData(linesOf(chart), false);
    plot.setScale("x", { min: shown[0], max: shown[1] });
  }
  section.dataset.points = data.time.length;
}

section.querySelector(".controls").addEventListener("click", ({ target }) => {
  const { last, shift, zoom } = target.dataset;
  const [middle, width] = [(shown[0] + shown[1]) / 2, shown[1] - shown[0]];
  if (last !== undefined) show(last && latest !== null ? [latest - last, latest] : null);
  else if (shift) show(shown.map((time) => time + shift * width));
  else if (zoom) show(zoom * width > 1e10 ? null : [middle - (zoom * width) / 2, middle + (zoom * width) / 2]);
});
for (const choice of [levelling, components]) choice.addEventListener("change", () => show(span));
document.addEventListener("refreshed", () => span || holder.matches(":hover") || show(null));
show(null);
