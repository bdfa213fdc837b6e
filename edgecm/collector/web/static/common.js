// What the page's scripts share: fetching, times as text, and the look of a chart.

const DAY_S = 86400;
const DOUBLE_CLICK_MS = 300;
const UNDATED_S = 10 * 365 * DAY_S; // files that carry no time count from zero

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);
export const short = (value, digits = 4) => String(Number(value.toPrecision(digits)));
export const isUndated = (time) => Math.abs(time) < UNDATED_S;

export function timeText(time) {
  const [date, clock] = new Date(Math.abs(time) * 1000).toISOString().slice(0, 19).split("T");
  if (!isUndated(time)) return `${date} ${clock}`;
  const days = Math.floor(Math.abs(time) / DAY_S);
  return `${time < 0 ? "−" : "+"}${days ? `${days} d ` : ""}${clock}`;
}

// An address that was typed with a password in it may not be fetched as it is.
export function address(path, query = {}) {
  const url = new URL(path, location.origin + location.pathname);
  for (const [name, value] of Object.entries(query)) if (value != null) url.searchParams.set(name, value);
  return url;
}

// With a `change`, it is a POST. A refusal is thrown, with the collector's words.
export async function ask(path, query, change) {
  const post = change && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(change) };
  const response = await fetch(address(path, query), post);
  const answer = await response.json().catch(() => ({ error: `The collector answered ${response.status}.` }));
  if (answer.error) throw new Error(answer.error);
  return answer;
}

export function showTrouble(holder, text) {
  const line = holder.querySelector(".trouble");
  [line.textContent, line.hidden] = [text ?? "", !text];
}

export function axisStyle() {
  const lines = { stroke: colour("--line"), width: 1 };
  return { stroke: colour("--quiet"), grid: lines, ticks: lines };
}

export function fitTo(figure, plot) {
  const observer = new ResizeObserver(() => figure.clientWidth && plot.setSize({ width: figure.clientWidth, height: plot.height }));
  observer.observe(figure);
  (plot.hooks.destroy ??= []).push(() => observer.disconnect());
  return plot;
}

// A drag chooses a range of x, and a click gives its place once it has not become a double-click.
export function onPointer(plot, { drag, click }) {
  let downAt, waiting;
  plot.over.addEventListener("mousedown", (event) => {
    downAt = event.clientX;
    clearTimeout(waiting);
  });
  plot.over.addEventListener("mouseup", (event) => {
    const { left, top } = plot.over.getBoundingClientRect();
    if (event.button === 0 && event.detail < 2 && Math.abs(event.clientX - (downAt ?? Infinity)) <= 4) {
      waiting = setTimeout(click, DOUBLE_CLICK_MS, plot.posToVal(event.clientX - left, "x"), plot.posToVal(event.clientY - top, "y"), event);
    }
  });
  (plot.hooks.setSelect ??= []).push(() => {
    const { left, width } = plot.select;
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    if (width > 4) drag([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
  });
}
