// Spectra over time as a picture: a row for each waveform, with the latest on top.
import { axisStyle, colour, fitTo, isUndated, onPointer, short, timeText } from "./common.js";
import { Y_AXIS_PX } from "./curve.js";

// Dark to light, so that it reads the same in any colour vision.
const COLOURS = [[13, 22, 48], [38, 70, 130], [30, 140, 140], [130, 200, 90], [253, 235, 90]];

function palette([low, high]) {
  return Array.from({ length: 256 }, (_, level) => {
    const place = Math.min(Math.max((level - low) / (high - low), 0), 0.999) * (COLOURS.length - 1);
    const [from, to] = COLOURS.slice(Math.floor(place));
    return [...from.map((value, at) => value + (to[at] - value) * (place % 1)), 255];
  });
}

export class WaterfallPlot {
  constructor(figure, onZoom, onRow) {
    this.data = { rows: [], low: 0, high: 1 };
    this.picture = document.createElement("canvas");
    this.plot = new uPlot({
      width: figure.clientWidth,
      height: 260,
      padding: [8, 16, 0, 0],
      legend: { show: false },
      scales: { x: { time: false, range: () => [this.data.low, this.data.high] }, y: { range: () => [-0.5, Math.max(this.data.rows.length, 1) - 0.5] } },
      axes: [
        { ...axisStyle(), size: 28, space: 60, values: (_, ticks) => ticks.map((tick) => short(tick, 6)) },
        { ...axisStyle(), size: Y_AXIS_PX, space: 36, gap: 4, font: "11px system-ui", grid: { show: false }, ticks: { show: false }, incrs: [1, 2, 5, 10, 20, 50, 100], values: (_, ticks) => ticks.map((row) => this.dateOf(row)) },
      ],
      series: [{}, { paths: () => null, points: { show: false } }],
      cursor: { points: { show: false }, drag: { setScale: false }, bind: { dblclick: () => () => onZoom(null) } },
      hooks: { draw: [() => this.draw()] },
    }, [[0, 1], [0, 1]], figure);
    const click = (_, row) => this.data.rows[Math.round(row)] && onRow(this.data.rows[Math.round(row)].id);
    onPointer(fitTo(figure, this.plot), { drag: onZoom, click });
  }

  dateOf(row) {
    const { rows } = this.data;
    if (!rows[row]) return "";
    const text = timeText(rows[row].time);
    if (isUndated(rows[row].time)) return text.replace(" d ", " d\n");
    return rows.at(-1).time - rows[0].time > 20 * 86400 ? text.slice(0, 10) : text.slice(0, 16).replace(" ", "\n");
  }

  // Returns the colour scale in words.
  show(data, shownId) {
    Object.assign(this, { data, shownId });
    const { rows, columns, shown, top, step_db: step, unit } = data;
    if (rows.length) {
      const [levels, colours, pixels] = [atob(data.levels), palette(shown), new ImageData(columns, rows.length)];
      for (let at = 0; at < levels.length; at++) {
        const row = rows.length - 1 - Math.floor(at / columns);
        pixels.data.set(colours[levels.charCodeAt(at)], 4 * (row * columns + (at % columns)));
      }
      Object.assign(this.picture, { width: columns, height: rows.length }).getContext("2d").putImageData(pixels, 0, 0);
    }
    this.plot.setData([[data.low, data.high], [0, rows.length]]);
    const [dark, light] = shown.map((level) => short(top * 10 ** (((level - 255) * step) / 20), 2));
    const count = rows.length < data.of ? `${rows.length} of ${data.of} waveforms` : `${rows.length} waveform${rows.length === 1 ? "" : "s"}`;
    return `${count}; from ${dark} (dark) to ${light} ${unit} (yellow), on a logarithmic scale`;
  }

  draw() {
    const { ctx, bbox } = this.plot;
    const { rows } = this.data;
    if (!rows.length) return;
    ctx.save();
    // Rows are enlarged with sharp edges. Where the picture must shrink it is smoothed, so that no line is dropped.
    const whole = new OffscreenCanvas(this.picture.width, rows.length * Math.ceil(bbox.height / rows.length));
    Object.assign(whole.getContext("2d"), { imageSmoothingEnabled: false }).drawImage(this.picture, 0, 0, whole.width, whole.height);
    Object.assign(ctx, { imageSmoothingEnabled: true, imageSmoothingQuality: "high" }).drawImage(whole, bbox.left, bbox.top, bbox.width, bbox.height);
    const height = bbox.height / rows.length;
    rows.forEach(({ id, health }, row) => {
      const y = bbox.top + bbox.height - (row + 1) * height;
      ctx.fillStyle = colour(`--${health}`) || "transparent";
      ctx.fillRect(bbox.left + bbox.width, y, 5 * devicePixelRatio, height + 0.5);
      ctx.fillStyle = id === this.shownId ? colour("--text") : "transparent";
      ctx.fillRect(bbox.left + bbox.width + 8 * devicePixelRatio, y + height / 2 - 2 * devicePixelRatio, 8 * devicePixelRatio, 4 * devicePixelRatio);
    });
    ctx.restore();
  }
}
