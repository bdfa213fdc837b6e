// Sends an analyst's decisions on a case, and requests to the daemon.
import { address, ask, showTrouble } from "./common.js";
import { refresh } from "./refresh.js";

const caseId = () => document.querySelector("[data-case]")?.dataset.case;

// Or a refresh could put another case under a note that is being typed.
function keepToThisCase() {
  const url = new URL(location);
  if (!caseId() || url.searchParams.get("case") === caseId()) return;
  url.searchParams.set("case", caseId());
  history.replaceState(null, "", url);
}

// What was typed stays until the collector has stored it.
async function send(form, path, change) {
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  const { who, note } = form.elements;
  try {
    await ask(path, {}, { ...change, note: note?.value ?? "", who: who?.value.trim() || undefined });
    if (note) note.value = "";
    showTrouble(form, null);
  } catch (error) {
    showTrouble(form, error instanceof TypeError ? "The collector does not answer. Try again." : error.message);
  }
  await refresh();
  form.ariaBusy = null;
}

function onButton(form, act) {
  form?.addEventListener("submit", (event) => {
    event.preventDefault();
    act(form, event.submitter);
  });
  // Enter in a field would press the first button, whichever that is.
  form?.addEventListener("keydown", (event) => event.key === "Enter" && event.target.matches("input") && event.preventDefault());
}

onButton(document.getElementById("decide"), (form, { value: action }) => {
  const closing = action === "close" ? ["finding", "start", "end"] : [];
  const given = closing.map((name) => [name, form.elements[name].value.trim() || undefined]);
  if (action === "close" && !form.elements.finding.value) return showTrouble(form, "Choose what the inspection found.");
  send(form, `api/cases/${caseId()}`, { action, ...Object.fromEntries(given) });
});

let seenHealth;
onButton(document.getElementById("ask"), (form, button) => {
  const confirmation = document.getElementById("confirmation");
  if (!("confirmed" in button.dataset)) seenHealth = document.getElementById("asked").dataset.health;
  if (confirmation) confirmation.hidden = !button.dataset.confirm;
  if (button.dataset.confirm) {
    confirmation.firstElementChild.textContent = button.dataset.confirm;
    confirmation.querySelector("[data-confirmed]").value = button.value;
  } else if (button.value) {
    send(form, address(form.dataset.target), { action: button.value, id: button.dataset.id, health: seenHealth });
  }
});

const names = document.querySelectorAll("input[name=who]");
for (const name of names) {
  name.value = localStorage.getItem("who") ?? "";
  name.addEventListener("change", () => {
    localStorage.setItem("who", name.value);
    for (const other of names) other.value = name.value;
  });
}
document.addEventListener("refreshed", keepToThisCase);
keepToThisCase();
