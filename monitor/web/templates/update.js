// Keeps a page up to date: fetches it again and swaps the parts marked `data-live`.
// Forms and <details> lie outside those parts, so what is typed or unfolded stays as it is.
// The pages work without this script.
"use strict";

const PAUSE = 5000; // milliseconds between updates
const HURRIED_PAUSE = 700; // while a refresh is awaited
const stale = document.getElementById("stale");
const updating = document.getElementById("updating");
const newer = document.getElementById("newer");
let timer;

function isSelected(part) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(part, true);
}

// New items would move the list under someone who has scrolled into it.
function isBeingRead(part, fresh) {
  const { top, bottom } = part.getBoundingClientRect();
  return part.dataset.newest !== fresh.dataset.newest && top < 0 && bottom > 0;
}

function swap(part, fresh) {
  const focused = part.contains(document.activeElement) && document.activeElement;
  const links = (root) => [...root.querySelectorAll("a")].filter((a) => a.href === focused.href);
  const place = focused ? links(part).indexOf(focused) : -1;
  part.replaceChildren(...fresh.childNodes);
  Object.assign(part.dataset, fresh.dataset);
  if (focused) links(part)[place]?.focus({ preventScroll: true });
}

function show(page) {
  const parts = [...document.querySelectorAll("[data-live]")];
  const anchor = scrollY > 0 && parts.find((part) => part.getBoundingClientRect().bottom > 0);
  const top = anchor && anchor.getBoundingClientRect().top;
  const pairs = parts.map((part) => [part, page.getElementById(part.id)]).filter(([, f]) => f);
  const held = pairs.filter((pair) => isBeingRead(...pair));
  for (const pair of pairs) {
    const [part, fresh] = pair;
    if (!held.includes(pair) && !isSelected(part) && part.innerHTML !== fresh.innerHTML) {
      swap(part, fresh);
    }
  }
  if (anchor) scrollBy(0, anchor.getBoundingClientRect().top - top);
  if (newer) newer.hidden = !held.length;
  document.title = page.title;
}

async function update() {
  const started = performance.now();
  try {
    // Not `location.href`, which `fetch` refuses if it holds a token.
    const address = location.origin + location.pathname + location.search;
    const response = await fetch(address, { signal: AbortSignal.timeout(30000) });
    const text = await response.text();
    if (response.ok) show(new DOMParser().parseFromString(text, "text/html"));
    stale.lastChild.textContent = response.ok ? "" : text.slice(0, 300);
    stale.hidden = response.ok;
  } catch {
    stale.lastChild.textContent = "The daemon does not answer.";
    stale.hidden = false;
  }
  // A page that is costly to make is asked for less often.
  schedule(Math.min(20 * (performance.now() - started), 60000));
}

function schedule(atLeast = 0) {
  clearTimeout(timer);
  if (document.hidden || !updating.control.checked) return;
  const hurried = document.querySelector("[data-awaited]");
  timer = setTimeout(update, hurried ? HURRIED_PAUSE : Math.max(PAUSE, atLeast));
}

function resume() {
  clearTimeout(timer);
  if (!document.hidden && updating.control.checked) update();
}

if (document.querySelector("main [data-live]")) {
  document.documentElement.style.overflowAnchor = "none"; // `show` keeps the place itself
  updating.hidden = false;
  updating.control.addEventListener("change", resume);
  document.addEventListener("visibilitychange", resume);
  newer?.addEventListener("click", () => {
    scrollTo(0, 0);
    update();
  });
  schedule();
}
