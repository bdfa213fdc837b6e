// The vibration viewer: its controls, and what they fetch. Frequencies are in the unit of the axis, Hz or orders.
import { address, ask, short, showTrouble, timeText } from "./common.js";
import { CurvePlot } from "./curve.js";
import { WaterfallPlot } from "./waterfall.js";

const MONTH_S = 30 * 86400;
const HARMONICS_IN_VIEW = 5.5;
const SIDEBANDS_IN_VIEW = 8;
const PURPOSES = { reference: "healthy reference", routine: "routine", evidence: "as it worsened", request: "on request" };

const section = document.getElementById("viewer");
const form = section.querySelector("form");
const fields = form.elements;
const own = { asset: section.dataset.asset, channel: section.dataset.channel };
const part = (id) => document.getElementById(id);

let listing = { waveforms: [] };
let about = null; // the waveform that is shown
let range = null; // [low, high], or null for the whole
let wholeRange = [0, 1];
let curvePlot, waterfallPlot;
let turns = 0;

const isSpectral = () => fields.view.value !== "waveform";
// An axis in orders counts turns of the shaft in a waveform.
function perUnit({ rpm }) {
  if (fields.axis.value === "hz") return 1;
  return isSpectral() ? rpm / 60 : 60 / rpm;
}

// The last few answers, since each control changes only one of them.
const answers = new Map();
function remembered(path, query, version = "") {
  const key = `${address(path, query)} ${version}`;
  if (!answers.has(key)) {
    if (answers.size >= 16) answers.delete(answers.keys().next().value);
    answers.set(key, ask(path, query).catch((error) => (answers.delete(key), Promise.reject(error))));
  }
  return answers.get(key);
}

function label({ time, purpose, health, rpm }) {
  const words = [health === "unknown" || purpose === "reference" ? "" : health, PURPOSES[purpose], rpm && `${short(rpm)} rpm`];
  return [timeText(time), ...words].filter(Boolean).join(", ");
}

const nearest = (waveforms, distance) => waveforms.toSorted((a, b) => distance(a) - distance(b));

// Of those around this time, the one nearest in speed.
function comparable(waveforms, time) {
  const usable = waveforms.filter((each) => each.id !== about.id && (fields.axis.value === "hz" || each.rpm));
  const around = nearest(usable, (each) => Math.abs(each.time - time)).slice(0, 4);
  return nearest(around, ({ rpm }) => (rpm && about.rpm ? Math.round(Math.abs(Math.log(rpm / about.rpm)) / 0.03) : 1e3))[0];
}

async function chosenOverlay() {
  const choice = fields.overlay.value;
  if (choice === "") return { name: "" };
  if (choice === "month") {
    const entry = comparable(listing.waveforms.filter((each) => each.time < about.time), about.time - MONTH_S);
    return { entry, key: own, name: entry ? label(entry) : "No earlier waveform has been stored" };
  }
  if (choice === "reference") {
    const entry = comparable(listing.waveforms.filter((each) => each.id === about.reference), 0);
    return { entry, key: own, name: entry ? label(entry) : "No other healthy reference has been stored" };
  }
  const key = JSON.parse(choice);
  const entry = comparable((await remembered("api/waveforms", key, about.id)).waveforms, about.time);
  return { entry, key, name: `${key.asset} ${key.channel}${entry ? `, ${label(entry)}` : " has sent no waveform to compare"}` };
}

function viewQuery() {
  const band = fields.view.value === "envelope" && { band_low: fields.band_low.value || 0, band_high: fields.band_high.value || null };
  return { view: fields.view.value, quantity: fields.quantity.value, ...band };
}

async function curveOf(key, entry) {
  const scale = perUnit(entry);
  const curve = await remembered("api/spectrum", { ...key, id: entry.id, ...viewQuery() });
  return { ...curve, start: curve.start / scale, step: curve.step / scale };
}

function adjustControls() {
  const view = fields.view.value;
  for (const each of form.querySelectorAll("[data-for]")) each.hidden = !each.dataset.for.includes(view);
  for (const [choices, isOff] of [[fields.axis, !about.rpm], [fields.quantity, view === "envelope"]]) {
    choices[1].disabled = isOff;
    if (isOff) choices[0].checked = true;
  }
  part("spacing").hidden = fields.cursor.value !== "sidebands";
  fields.named.hidden = part("marking").hidden = !(listing.frequencies.length && about.rpm);
  fields.shown.value = about.id;
  part("samples").href = address("api/evidence", { ...own, id: about.id });
  part("verdict").textContent = about.diagnosis ? `Verdict: ${about.diagnosis.verdict}. ${about.diagnosis.reason}` : "";
}

const ofOrder = (order) => (order * about.rpm) / 60 / perUnit(about);

async function draw() {
  const turn = ++turns;
  adjustControls();
  const [curve, overlay] = await Promise.all([curveOf(own, about), chosenOverlay()]);
  const under = overlay.entry && await curveOf(overlay.key, overlay.entry).catch(() => null);
  if (turn !== turns) return;
  wholeRange = [curve.start, curve.start + curve.step * Math.max(curve.values.length - 1, 1)];
  const conditions = Object.entries(about.conditions).filter(([, value]) => Number.isFinite(value)).slice(0, 4);
  const [present, other] = part("curves").children;
  present.textContent = [label(about), ...conditions.map(([name, value]) => `${name} ${short(value)}`)].join(", ");
  other.textContent = overlay.entry && !under ? `${overlay.name}, which lacks this band` : overlay.name;
  other.hidden = !overlay.name;
  const inOrders = fields.axis.value === "orders";
  const spacing = fields.cursor.value === "sidebands" ? Number(fields.spacing.value) : null;
  part("readout").textContent = curvePlot.show({
    curve,
    under,
    range: range ?? wholeRange,
    unit: isSpectral() ? (inOrders ? "orders" : "Hz") : inOrders ? "turns" : "s",
    isLogarithmic: isSpectral() && fields.logarithmic.checked,
    cursor: isSpectral() && Number(fields.at.value) > 0 ? { at: Number(fields.at.value), spacing } : null,
    otherwise: about.rpm && ((at) => (inOrders ? `${short(at * perUnit(about))} Hz` : `${short((at * 60) / about.rpm)} orders`)),
    marks: isSpectral() && about.rpm && fields.marks.checked ? listing.frequencies.map(({ name, order }) => ({ name, at: ofOrder(order) })) : [],
  });
  section.dataset.shown = about.id;
  if (!isSpectral()) return;
  const [low, high] = range ?? wholeRange;
  const query = { ...own, ...viewQuery(), axis: fields.axis.value, low, high };
  const waterfall = await remembered("api/waterfall", query, listing.waveforms.length);
  if (turn !== turns) return;
  part("waterfall-scale").textContent = waterfallPlot.show(waterfall, about.id);
  section.dataset.rows = waterfall.rows.length;
}

async function guarded(work) {
  try {
    await work();
    showTrouble(section, null);
  } catch (error) {
    showTrouble(section, `The vibration could not be shown. ${error.message}`);
  }
}

function zoomTo(wanted) {
  const width = wanted && Math.max(wanted[1] - wanted[0], (wholeRange[1] - wholeRange[0]) / 4000);
  const low = wanted && Math.max(Math.min(wanted[0], wholeRange[1] - width), wholeRange[0]);
  range = wanted && width < wholeRange[1] - wholeRange[0] ? [low, low + width] : null;
  guarded(draw);
}

function takeBand() {
  [fields.band_low.value, fields.band_high.value] = about.band_hz;
}

function firstRange() {
  const high = HARMONICS_IN_VIEW * Number(fields.at.value);
  return fields.view.value === "envelope" && high && high * perUnit(about) < fields.band_high.value - fields.band_low.value ? [0, high] : null;
}

// The cursor, the band and the zoom stay, so that waveforms can be compared by stepping through them.
let wantedId;
async function open(id) {
  wantedId = id;
  const found = await remembered("api/waveform", { ...own, id });
  if (id !== wantedId) return;
  const isFirst = !about;
  if (!isFirst && !found.rpm && fields.axis.value === "orders") changeAxis("hz");
  about = found;
  if (isFirst) takeBand();
  if (isFirst && about.line_hz) {
    [fields.view.value, fields.at.value] = ["envelope", short(about.line_hz, 5)];
    // The monitor's frequency is of its last few blocks.
    fields.at.value = short(CurvePlot.peakNear(await curveOf(own, about), about.line_hz, 0.01 * about.line_hz), 5);
    range = firstRange();
  }
  if (isFirst && about.rpm) fields.spacing.value = short(ofOrder(1), 5);
  await draw();
}

function changeAxis(axis) {
  fields.axis.value = axis;
  const toOrders = 60 / about.rpm;
  const factor = axis === "orders" ? toOrders : 1 / toOrders;
  for (const field of [fields.at, fields.spacing]) field.value &&= short(field.value * factor, 6);
  range &&= range.map((each) => (isSpectral() ? each * factor : each / factor));
}

function start() {
  form.hidden = false;
  curvePlot = new CurvePlot(part("curve"), zoomTo, (at, isSpacing) => {
    if (!isSpectral()) return;
    if (isSpacing) [fields.cursor.value, fields.spacing.value] = ["sidebands", short(Math.abs(at - fields.at.value), 5)];
    else fields.at.value = short(at, 5);
    guarded(draw);
  });
  waterfallPlot = new WaterfallPlot(part("waterfall"), zoomTo, (id) => guarded(() => open(id)));
  const named = listing.frequencies.map((each, at) => new Option(`${each.name} of ${each.part}`, at));
  fields.named.append(new Option("Go to a frequency", ""), ...named);
  for (const key of listing.sisters) fields.overlay.append(new Option(`${key.asset} ${key.channel}`, JSON.stringify(key)));
}

async function list() {
  const before = listing.waveforms;
  listing = await ask("api/waveforms", own);
  const latest = listing.waveforms.at(-1);
  part("no-waveform").hidden = Boolean(latest);
  if (!latest || (about && before.length === listing.waveforms.length && before.at(-1).id === latest.id)) return;
  if (!curvePlot) start();
  fields.shown.replaceChildren(...listing.waveforms.toReversed().map((each) => new Option(label(each), each.id)));
  const isKept = about && about.id !== before.at(-1).id && listing.waveforms.some((each) => each.id === about.id);
  // A closed case opens on its own last waveform.
  const until = about ? undefined : document.querySelector("[data-until]")?.dataset.until;
  const ofCase = listing.waveforms.findLast((each) => each.time <= until && ["warning", "alarm"].includes(each.health));
  await open(isKept ? about.id : (ofCase ?? latest).id);
}

form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("change", ({ target }) => {
  if (target.name === "shown") return guarded(() => open(target.value));
  if (target.name === "axis") changeAxis(target.value);
  if (target.name === "view") range = firstRange();
  if (target.name === "named" && target.value) {
    const { order, sideband_order: sidebands } = listing.frequencies[target.value];
    fields.at.value = short(ofOrder(order), 5);
    if (sidebands) fields.spacing.value = short(ofOrder(sidebands), 5);
    target.value = "";
    const [at, reach] = [Number(fields.at.value), SIDEBANDS_IN_VIEW * fields.spacing.value];
    return zoomTo(fields.cursor.value === "sidebands" && reach ? [at - reach, at + reach] : [0, HARMONICS_IN_VIEW * at]);
  }
  guarded(draw);
});
form.addEventListener("click", ({ target }) => {
  const { step, shift, zoom } = target.dataset;
  const [low, high] = range ?? wholeRange;
  const at = Number(fields.at.value);
  const middle = isSpectral() && at > low && at < high ? at : (low + high) / 2;
  if (step) {
    const next = listing.waveforms[listing.waveforms.findIndex((each) => each.id === about.id) + Number(step)];
    if (next) guarded(() => open(next.id));
  } else if (shift) zoomTo([low, high].map((each) => each + shift * (high - low)));
  else if (zoom) zoomTo(isFinite(zoom) ? [-1, 1].map((side) => middle + (side * zoom * (high - low)) / 2) : null);
  else if (target.name === "best") guarded(() => (takeBand(), draw()));
});
document.addEventListener("open-waveform", ({ detail: time }) => {
  if (!about) return;
  section.scrollIntoView({ behavior: "smooth" });
  guarded(() => open(nearest(listing.waveforms, (each) => Math.abs(each.time - time))[0].id));
});
// A refresh that goes well must not hide what is wrong with a control.
document.addEventListener("refreshed", () => list().catch(() => {}));
guarded(list);
