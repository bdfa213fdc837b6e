// Keeps the parts marked data-live up to date, and says so when it cannot.
"use strict";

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

async function refresh() {
  const started = Date.now();
  if (!document.hidden) {
    try {
      // An address that was typed with a password in it may not be fetched as it is.
      const address = location.origin + location.pathname + location.search;
      const response = await fetch(address, { signal: AbortSignal.timeout(30000) });
      if (!response.ok) throw new Error(response.statusText);
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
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
  // A large fleet, or a slow link, is asked less often.
  setTimeout(refresh, Math.max(REFRESH_MS, 50 * Math.min(Date.now() - started, 600)));
}

if (document.querySelector("[data-live]")) setTimeout(refresh, REFRESH_MS);
