// Asks the coordinator for the cluster's state once a second, and keeps the page up to date.

import { counted, find, html, sentence, show, sign, signOf } from "./dom.js";
import { isCutOff, ratesBetween, verdictOf } from "./model.js";
import * as panels from "./panels.js";
import { drawRing, outlineShard, shardAt } from "./ring.js";

/** @typedef {import("./model.js").Status} Status */
/** @typedef {import("./model.js").Finding} Finding */

const PERIOD_MS = 1000;
const PATIENCE_MS = 5000;

// The page stops saying "Live" this long after the last answer. A browser may hold its timers back,
// as in a hidden tab, so a question always gets some time.
const LIVE_MS = 1750;
const ANSWER_MIN_MS = 500;

const RATES_KEPT = 60;
const EVENTS_KEPT = 5;

const view = {
  /** @type {Status | null} */
  status: null,
  heardAt: new Date(),
  /** @type {import("./model.js").Page[]} */
  pages: [],
  /** @type {import("./model.js").Counts[]} */
  rates: [],
  /** @type {(Finding & {time: Date})[]} */
  events: [],
  /** @type {string | null} */
  chosenNode: null,
  /** @type {number | null} */
  pointedShard: null,
  /** @type {{key: string, shard: number} | null} */
  found: null,
};

/** The coordinator answered, but not with what was asked for. */
class Refusal extends Error {}

/** @param {string} path */
async function ask(path) {
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), PATIENCE_MS);

  // fetch() refuses a relative path if the page's own address has a password in it.
  const address = new URL(path, location.origin + location.pathname).href;
  try {
    const response = await fetch(address, { signal: controller.signal });
    if (!response.ok) {
      throw new Refusal((await response.text()).trim());
    }
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}

/** @param {Status} status */
function showDetail({ shards }) {
  const { pointedShard, found } = view;

  outlineShard(pointedShard === null && found !== null ? found.shard : pointedShard, shards.length);
  if (pointedShard !== null) {
    show("#detail", `Shard ${panels.describeShard(shards[pointedShard])}`);
  } else if (found !== null) {
    const place = ` belongs to shard ${panels.describeShard(shards[found.shard])}`;
    show("#detail", html("code", {}, found.key), place);
  } else {
    show("#detail", "Point at a shard to see its replicas, or choose a node to see its share.");
  }
}

/** @param {Status} status */
function showAll(status) {
  const replicas = Math.min(status.replicas, status.nodes.length);
  const shape = `${counted(status.shards.length, "shard")}, ${counted(replicas, "replica")}`;

  show("#cluster", status.cluster);
  show("#shape", `${shape} each`);
  drawRing(status, view.chosenNode);
  showDetail(status);
  panels.showWarnings(status);
  panels.showFigures(status, view.rates);
  panels.showNodes(status, view.chosenNode);
  panels.showTransactions(status);
  panels.showMoves(status);
}

/**
 * @param {"#verdict" | "#lost"} banner
 * @param {Finding} finding
 */
function announce(banner, { mood, text }) {
  find("#verdict").hidden = banner !== "#verdict";
  find("#lost").hidden = banner !== "#lost";
  find("main").classList.toggle("stale", banner === "#lost");
  find("#warnings").classList.toggle("stale", banner === "#lost");
  find(banner).className = `verdict ${mood}`;
  show(banner, sign(mood), sentence(text));
  document.title = `${signOf(mood)} ${view.status === null ? "" : view.status.cluster} · Ringvote`;

  // A count that changes, as during a move, does not make a new event.
  /** @param {string} words */
  const gist = (words) => words.replace(/\b[\d:]+\b/g, "");
  if (view.events.length === 0 || gist(view.events[0].text) !== gist(text)) {
    view.events = [{ time: new Date(), mood, text }, ...view.events].slice(0, EVENTS_KEPT);
    panels.showEvents(view.events);
  }
}

/** @param {Status} status */
function onRemoved({ cluster, served_by, summary, pages }) {
  view.status = null;
  find("main").hidden = true;
  show("#cluster", cluster);
  show("#warnings");
  show("#source", `The coordinator on ${served_by} is out of the cluster`);
  announce("#verdict", { mood: "wary", text: summary });
  panels.showPages(pages);
}

/** @param {Status} status */
function onStatus(status) {
  view.pages = status.pages;
  if (status.removed) {
    onRemoved(status);
    return;
  }

  const rates = view.status === null ? null : ratesBetween(view.status.activity, status.activity);

  if (rates !== null) {
    view.rates = [...view.rates, rates].slice(-RATES_KEPT);
  }
  if (view.status !== null && view.status.shards.length !== status.shards.length) {
    view.pointedShard = view.found = null;
  }
  if (!status.nodes.some((node) => node.name === view.chosenNode)) {
    view.chosenNode = null;
  }
  view.status = status;
  view.heardAt = new Date();

  find("main").hidden = false;
  const source = `the coordinator on ${status.served_by}`;
  show("#source", isCutOff(status) ? `Cut off: only what ${source} hears` : `Live, from ${source}`);
  announce("#verdict", verdictOf(status));
  panels.showPages(isCutOff(status) ? status.pages : []);
  showAll(status);
}

/** @param {unknown} error */
function onSilence(error) {
  const cause =
    error instanceof Refusal
      ? error.message
      : "This page has lost its coordinator; the cluster itself may be well. " +
        "Run `ringvote status`, or open the page of another coordinator.";
  const time = view.heardAt.toLocaleTimeString("en-GB");
  const age = view.status === null ? "" : ` What you see is from ${time}.`;

  show("#source", "Not live; trying again");
  announce("#lost", { mood: "bad", text: cause + age });
  panels.showPages(view.pages);
}

/** @param {number} answeredMs When the last question ended, by performance.now(). */
async function refresh(answeredMs) {
  const askedMs = performance.now();
  const lateInMs = Math.max(answeredMs + LIVE_MS - askedMs, ANSWER_MIN_MS);
  const isLive = !find("#verdict").hidden;
  const late = isLive ? setTimeout(() => onSilence(null), lateInMs) : undefined;

  try {
    await ask("status.json").then(onStatus, onSilence);
  } finally {
    const endedMs = performance.now();
    clearTimeout(late);
    setTimeout(() => refresh(endedMs), askedMs + PERIOD_MS - endedMs);
  }
}

async function onKeyTyped() {
  const input = /** @type {HTMLInputElement} */ (find("#key"));
  const key = input.value;
  const path = `locate.json?${encodeURIComponent(key)}`;
  const place = key === "" ? null : await ask(path).catch(() => null);

  if (input.value === key && view.status !== null) {
    view.found = place === null ? null : { key, shard: place.shard };
    showDetail(view.status);
  }
}

/** @param {MouseEvent} event */
function onPointed(event) {
  if (view.status !== null) {
    const hasLeft = event.type === "mouseleave";
    view.pointedShard = hasLeft ? null : shardAt(event, view.status.shards.length);
    showDetail(view.status);
  }
}

/** @param {MouseEvent} event */
function onClicked({ target }) {
  const control = target instanceof Element ? target.closest("[data-node]") : null;
  if (control === null || view.status === null) {
    return;
  }

  const name = control.getAttribute("data-node");
  view.chosenNode = name === view.chosenNode ? null : name;
  showAll(view.status);

  // The button has been replaced along with its row.
  if (control instanceof HTMLButtonElement) {
    find(`button[data-node="${CSS.escape(String(name))}"]`).focus();
  }
}

find("#key").addEventListener("input", onKeyTyped);
find("#ring").addEventListener("mousemove", onPointed);
find("#ring").addEventListener("mouseleave", onPointed);
find("main").addEventListener("click", onClicked);
refresh(performance.now());
