// A spectrum or a waveform over another, with cursors and the machine's frequencies.
import { axisStyle, colour, fitTo, onPointer, short } from "./common.js";

export const Y_AXIS_PX = 76;
const SNAP_PX = matchMedia("(pointer: coarse)").matches ? 16 : 8;
const MOST_HARMONICS = 40;
const SIDEBANDS = [-5, -4, -3, -2, -1, 1, 2, 3, 4, 5];
const LOGARITHMIC_RANGE = 1e-5;
const LINES_EACH_SIDE = 4; // one line of resolution, with the zero padding

const indexOf = (curve, at) => (at - curve.start) / curve.step;

function valueAt(curve, at) {
  const index = Math.round(indexOf(curve, at) * 1e6) / 1e6;
  const [before, after] = [curve.values[Math.floor(index)], curve.values[Math.ceil(index)]];
  return before === undefined || after === undefined ? null : before + (after - before) * (index % 1);
}

export class CurvePlot {
  static peakNear(curve, at, reach) {
    const [first, last] = [at - reach, at + reach].map((end) => Math.min(Math.max(Math.round(indexOf(curve, end)), 0), curve.values.length - 1));
    let best = first;
    for (let index = first; index <= last; index++) if (curve.values[index] > curve.values[best]) best = index;
    return curve.start + best * curve.step;
  }

  constructor(figure, onZoom, onCursor) {
    Object.assign(this, { figure, onZoom, onCursor });
  }

  // Returns what the cursor reads.
  show(shown) {
    this.shown = shown;
    const { curve, under, range, isLogarithmic } = shown;
    const first = Math.max(Math.floor(indexOf(curve, range[0])), 0);
    const values = curve.values.slice(first, Math.ceil(indexOf(curve, range[1])) + 1);
    const places = values.map((_, at) => curve.start + (first + at) * curve.step);
    let lines = [values, places.map((at) => (under ? valueAt(under, at) : null))];
    const extreme = (pick) => lines.flat().reduce((most, value) => pick(most, value ?? 0), 0);
    const [lowest, highest] = [extreme(Math.min), extreme(Math.max) || 1];
    if (isLogarithmic) lines = lines.map((line) => line.map((value) => (value === null ? null : Math.max(value, highest * LOGARITHMIC_RANGE))));
    this.heights = isLogarithmic ? [highest * LOGARITHMIC_RANGE, 2 * highest] : [1.05 * lowest, 1.15 * highest];
    const kind = [isLogarithmic, shown.unit, curve.unit].join();
    if (kind !== this.kind) {
      this.plot?.destroy();
      [this.plot, this.kind] = [this.newPlot([places, ...lines]), kind];
    }
    this.plot.setData([places, ...lines]);
    return this.reading();
  }

  newPlot(data) {
    const { unit, curve, isLogarithmic } = this.shown;
    const labels = { labelSize: 18, labelFont: "12px system-ui" };
    const decades = (_, ticks) => ticks.map((tick) => (Math.abs(Math.log10(tick) % 1) < 1e-6 ? tick : null));
    const plot = new uPlot({
      width: this.figure.clientWidth,
      height: 320,
      padding: [8, 16, 0, 0],
      legend: { show: false },
      scales: { x: { time: false, range: () => this.shown.range }, y: { distr: isLogarithmic ? 3 : 1, range: () => this.heights } },
      axes: [
        { ...axisStyle(), ...labels, size: 28, space: 60, label: unit, values: (_, ticks) => ticks.map((tick) => short(tick, 6)) },
        { ...axisStyle(), ...labels, size: Y_AXIS_PX - 18, label: curve.unit, ...(isLogarithmic && { filter: decades }),
          values: (_, ticks) => ticks.map((tick) => (tick === null ? "" : tick && Math.abs(tick) < 1e-4 ? tick.toExponential(0) : short(tick))) },
      ],
      series: [{}, { stroke: colour("--accent"), width: 1.2, points: { show: false } }, { stroke: colour("--overlay"), alpha: 0.7, points: { show: false } }],
      cursor: { y: false, points: { show: false }, drag: { setScale: false }, bind: { dblclick: () => () => this.onZoom(null) } },
      hooks: { drawAxes: [() => this.drawMarks(), () => this.drawCursor()] },
    }, data, this.figure);
    const click = (at, _, event) => {
      const reach = (SNAP_PX * (this.shown.range[1] - this.shown.range[0])) / plot.over.clientWidth;
      this.onCursor(CurvePlot.peakNear(this.shown.curve, at, reach), event.shiftKey);
    };
    onPointer(fitTo(this.figure, plot), { drag: this.onZoom, click });
    return plot;
  }

  // Each line of the cursor, with its label.
  cursorLines() {
    const { at, spacing } = this.shown.cursor;
    if (spacing === null) return Array.from({ length: MOST_HARMONICS }, (_, n) => [(n + 1) * at, `${n + 1}×`]);
    return [[at, "0"], ...(spacing ? SIDEBANDS : []).map((n) => [at + n * spacing, n > 0 ? `+${n}` : `−${-n}`])];
  }

  reading() {
    const { cursor, curve, under, unit, otherwise } = this.shown;
    const level = (of, at) => (valueAt(of, at) === null ? null : valueAt(of, CurvePlot.peakNear(of, at, LINES_EACH_SIDE * of.step)));
    if (!cursor || level(curve, cursor.at) === null) return "";
    const [now, before] = [level(curve, cursor.at), under && level(under, cursor.at)];
    const change = now && before ? `, ${short(now / before, 2)} times the overlay's ${short(before, 2)}` : "";
    const others = this.cursorLines().slice(1).filter(([, name]) => /^([2-4]×|[−+][12])$/.test(name))
      .flatMap(([at, name]) => (level(curve, at) === null ? [] : [`${name} ${short(level(curve, at), 2)}`]));
    const place = `${short(cursor.at)} ${unit}${otherwise ? ` (${otherwise(cursor.at)})` : ""}`;
    return `${place}: ${short(now, 3)} ${curve.unit}${change}. ${others.join(", ")}`;
  }

  // Vertical lines, each with its label where there is room for it.
  drawLines(lines, { stroke, dash, labelAt, width, alpha }) {
    const { ctx, bbox } = this.plot;
    const [low, high] = this.shown.range;
    const taken = [];
    ctx.save();
    Object.assign(ctx, { strokeStyle: stroke, fillStyle: stroke, lineWidth: width * devicePixelRatio, textAlign: "left", textBaseline: "top" });
    ctx.font = `${11 * devicePixelRatio}px system-ui`;
    ctx.setLineDash(dash.map((length) => length * devicePixelRatio));
    for (const [at, name] of lines.filter(([at]) => at > low && at < high)) {
      const x = Math.round(this.plot.valToPos(at, "x", true)) + 0.5;
      ctx.beginPath();
      ctx.moveTo(x, bbox.top + labelAt[0] * devicePixelRatio);
      ctx.lineTo(x, bbox.top + bbox.height);
      ctx.globalAlpha = alpha;
      ctx.stroke();
      ctx.globalAlpha = 1;
      const end = x + ctx.measureText(name).width + 6 * devicePixelRatio;
      const row = labelAt.find((row) => !taken.some((other) => other.row === row && other.x < end && x < other.end));
      if (row === undefined) continue;
      taken.push({ row, x, end });
      ctx.fillText(name, x + 4 * devicePixelRatio, bbox.top + row * devicePixelRatio);
    }
    ctx.restore();
  }

  drawMarks() {
    const marks = this.shown.marks.map(({ at, name }) => [at, name]);
    this.drawLines(marks, { stroke: colour("--quiet"), dash: [2, 4], labelAt: [14, 27, 40], width: 1, alpha: 0.8 });
  }

  drawCursor() {
    if (this.shown.cursor) this.drawLines(this.cursorLines(), { stroke: colour("--cursor"), dash: [], labelAt: [0], width: 5, alpha: 0.22 });
  }
}
