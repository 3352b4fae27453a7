// Keeps the page fresh, and shows the values of its charts.
// A refresh changes only what differs, so scrolling, selected text and open folds stay as they are.
"use strict";
const REFRESH_MS = 2500;
const PATIENCE_MS = 20000;
const REACH = 3;  // pixels, by which the pointer may fall short of a point
const GAP = 12;  // pixels between the pointer and its values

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
    stayOnStudy();
  } catch {
    notice.hidden = false;
  }
}

// An address that names no study shows the latest, which may be another one by the next refresh.
function stayOnStudy() {
  const study = document.getElementById("page").dataset.study;
  const address = new URL(location.href);
  if (!study || address.searchParams.get("study")) return;
  address.searchParams.set("study", study);
  history.replaceState(null, "", address);
}

// The server searches only so many runs at a time. A list of rare ones takes several requests to fill.
async function fillList(place) {
  const rows = place.querySelector("#run-list tbody");
  let next;
  while ((next = place.querySelector("[data-rest]")) && rows.isConnected && rows.children.length < next.dataset.size) {
    const more = await load(next.dataset.rest);
    rows.append(...more.querySelector("tbody").children);
    next.parentElement.replaceWith(more.getElementById("next"));
  }
}

// Figures and lists take a moment of a core, so they are drawn once, and again only when the reader asks.
async function draw() {
  const place = document.querySelector("[data-source]");
  if (!place) return;
  place.style.opacity = 0.5;
  try {
    const answer = await load(place.dataset.source);
    place.replaceChildren(...(answer.querySelector("main") ?? answer.body).childNodes);
    await fillList(place);
  } catch {
    document.getElementById("gone").hidden = false;
  }
  place.style.opacity = 1;
}

// The point of each line that holds at `x`, from the top down.
function readingsAt(chart, x) {
  const readings = [];
  for (const line of chart.querySelectorAll("[data-readings]")) {
    const point = JSON.parse(line.dataset.readings).findLast(([pointX]) => pointX <= x);
    if (point) readings.push({line, x: point[0], y: point[1], moment: point[2], value: point[3]});
  }
  return readings.sort((one, other) => one.y - other.y);
}

function readingRow({line, value}, isNearest) {
  const row = document.createElement(isNearest ? "b" : "span");
  const swatch = document.querySelector(`tr[data-pen="${line.dataset.pen}"] .swatch`);
  row.append(swatch?.cloneNode(true) ?? "", `${value} ${line.dataset.label}`);
  return row;
}

function showValues(event) {
  const box = document.getElementById("reading");
  const chart = event.target.closest?.(".chart");
  const pointer = chart && new DOMPoint(event.clientX, event.clientY).matrixTransform(chart.getScreenCTM().inverse());
  const readings = chart ? readingsAt(chart, pointer.x + REACH) : [];
  box.hidden = !readings.length;
  if (box.hidden) return;
  const latest = readings.reduce((one, other) => other.x > one.x ? other : one);
  const distance = reading => Math.abs(reading.y - pointer.y);
  const nearest = Math.min(...readings.map(distance));
  const rows = readings.map(reading => readingRow(reading, distance(reading) === nearest));
  box.replaceChildren(`${chart.dataset.across}: ${latest.moment}`, ...rows);
  box.style.left = `${Math.max(0, event.clientX - box.offsetWidth - GAP)}px`;
  box.style.top = `${Math.max(0, Math.min(event.clientY + GAP, innerHeight - box.offsetHeight))}px`;
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

document.addEventListener("visibilitychange", () => document.hidden || refresh());
document.addEventListener("click", event => event.target.id === "draw" && draw());
document.addEventListener("pointermove", showValues);
document.addEventListener("pointerdown", showValues);  // a finger does not hover
document.addEventListener("scroll", showValues);
stayOnStudy();
setTimeout(keepFresh, REFRESH_MS);
draw();
