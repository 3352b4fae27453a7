// Keeps the page fresh. Only what differs is changed, so scrolling, selected text and open folds stay as they are.
"use strict";
const REFRESH_MS = 2500;
const PATIENCE_MS = 20000;

function patch(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeName !== fresh.nodeName || shown.nodeType !== Node.ELEMENT_NODE) return shown.replaceWith(fresh);
  if (shown.dataset.source && shown.dataset.source === fresh.dataset.source) return;  // `draw` fills this one
  for (const {name} of [...shown.attributes]) {
    if (name !== "open" && !fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const {name, value} of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  const before = [...shown.childNodes];
  const after = [...fresh.childNodes];
  after.forEach((child, index) => index < before.length ? patch(before[index], child) : shown.append(child));
  before.slice(after.length).forEach(child => child.remove());
}

async function load(address, options) {
  const response = await fetch(address, options);
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

async function refresh() {
  const notice = document.getElementById("gone");
  try {
    const fresh = await load(location.href, {signal: AbortSignal.timeout(PATIENCE_MS)});
    patch(document.getElementById("page"), fresh.getElementById("page"));
    if (document.title !== fresh.title) document.title = fresh.title;
    notice.hidden = true;
  } catch {
    notice.hidden = false;
  }
}

// Figures take a moment of a core, so they are drawn once, and again only when the reader asks.
async function draw() {
  const place = document.querySelector("[data-source]");
  if (!place) return;
  place.style.opacity = 0.5;
  try {
    const answer = await load(place.dataset.source);
    place.replaceChildren(...(answer.querySelector("main") ?? answer.body).childNodes);
  } catch {
    document.getElementById("gone").hidden = false;
  }
  place.style.opacity = 1;
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

document.addEventListener("visibilitychange", () => document.hidden || refresh());
document.addEventListener("click", event => event.target.id === "draw" && draw());
setTimeout(keepFresh, REFRESH_MS);
draw();
