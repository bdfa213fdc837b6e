// Keeps the parts marked data-live up to date, and says so when it cannot.
import { address } from "./common.js";

const REFRESH_MS = 5000;

// Only what differs is replaced, so a selection, the focus and a scrolled list stay as they are.
function patch(old, fresh) {
  if (old instanceof HTMLDetailsElement && fresh instanceof HTMLDetailsElement) fresh.open = old.open;
  if (old.isEqualNode(fresh)) return;
  const isAlike = old.cloneNode().isEqualNode(fresh.cloneNode()) && old.childNodes.length === fresh.childNodes.length;
  if (!isAlike) return old.replaceWith(fresh);
  const parts = [...fresh.childNodes];
  [...old.childNodes].forEach((child, at) => patch(child, parts[at]));
}

let rounds = 0;

export async function refresh() {
  const round = ++rounds;
  try {
    const response = await fetch(address(location.search), { signal: AbortSignal.timeout(30000) });
    if (!response.ok) throw new Error(response.statusText);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (round !== rounds) return; // a change has been made since
    for (const part of document.querySelectorAll("[data-live]")) {
      const next = fresh.getElementById(part.id);
      if (next) patch(part, next);
    }
    document.getElementById("stale").hidden = true;
    document.dispatchEvent(new Event("refreshed"));
  } catch {
    document.getElementById("stale").hidden = false;
  }
}

async function keepFresh() {
  const started = Date.now();
  if (!document.hidden) await refresh();
  // A large fleet, or a slow link, is asked less often.
  setTimeout(keepFresh, Math.max(REFRESH_MS, 50 * Math.min(Date.now() - started, 600)));
}

if (document.querySelector("[data-live]")) setTimeout(keepFresh, REFRESH_MS);
