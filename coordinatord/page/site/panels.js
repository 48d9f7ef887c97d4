// Everything beside the ring: figures, nodes, transactions, moves and events.

import { counted, find, html, number, sentence, show, sign, svg } from "./dom.js";
import { badgeOf, conditionOf, furtherFindings } from "./model.js";

/** @typedef {import("./model.js").Status} Status */
/** @typedef {import("./model.js").Finding} Finding */

const CHART_MIN_WIDTH = 10;
const CHART_HEIGHT = 20;
const NODES_IN_VIEW = 10;
const VOTES_SHOWN = 6;
const MOVES_SHOWN = 6;

/** @type {Record<string, Finding>} */
const OUTCOMES = {
  COMMIT: { mood: "good", text: "committed" },
  ABORT: { mood: "bad", text: "aborted" },
  WAIT: { mood: "wary", text: "voting" },
  READY: { mood: "wary", text: "in doubt" },
};

/** @type {Finding} */
const RETRY = { mood: "wary", text: "retry" };

/** @type {Record<string, Finding>} */
const VOTES = {
  READY: { mood: "good", text: "yes" },
  COMMIT: { mood: "good", text: "yes" },
  ABORT: { mood: "bad", text: "no" },
};

/**
 * The newest value is at the right edge.
 * @param {number[]} values
 */
function chart(values) {
  const peak = Math.max(1, ...values);
  const right = Math.max(CHART_MIN_WIDTH, values.length - 1);
  const left = right + 1 - values.length;
  const line = values.map((value, i) => `${left + i} ${CHART_HEIGHT * (1 - value / peak)}`);
  const floor = [`${right} ${CHART_HEIGHT}`, `${Math.min(left, right)} ${CHART_HEIGHT}`];

  return svg(
    "svg",
    { viewBox: `0 0 ${right} ${CHART_HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("polygon", { points: [...line, ...floor].join() }),
    svg("polyline", { points: line.join() }),
  );
}

/**
 * @param {string} title
 * @param {string} value
 * @param {string} note
 * @param {...Element} more
 */
function figure(title, value, note, ...more) {
  const heading = html("h2", {}, title);
  const line = html("p", {}, html("strong", {}, value), html("small", {}, note));

  return html("section", {}, heading, line, ...more);
}

/**
 * @param {Status} status
 * @param {import("./model.js").Counts[]} rates The oldest first.
 */
export function showFigures(status, rates) {
  const operations = rates.map((rate) => rate.operations);
  const commits = rates.map((rate) => rate.commits);
  const aborts = rates.map((rate) => rate.aborts);
  /** @param {number[]} values */
  const latest = (values) => (values.length > 0 ? number(values[values.length - 1]) : "–");
  const peak = `peak ${number(Math.max(0, ...operations))}`;
  const led = status.shards.filter((shard) => shard.leader !== null);
  const serving = status.restoring ? [] : led.filter((shard) => shard.has_write_quorum);
  const bound = led.length < status.shards.length ? "at least " : "";
  const keys = led.length > 0 ? `, with ${bound}${counted(status.keys, "key")}` : "";
  const total = number(status.shards.length);

  show(
    "#figures",
    figure("Operations a second", latest(operations), peak, chart(operations)),
    figure("Commits a second", latest(commits), `${latest(aborts)} aborted`, chart(commits)),
    figure("Shards serving", number(serving.length), `of ${total}${keys}`),
    figure("In doubt", number(status.in_doubt), "votes that await an outcome"),
  );
}

/**
 * @param {Status} status
 * @param {string | null} chosen
 */
export function showNodes(status, chosen) {
  const rows = status.nodes.map((node, position) => {
    const { mood, text } = conditionOf(status, node);
    const { tone, label } = badgeOf(status, position);
    const button = html(
      "button",
      { "data-node": node.name, "aria-pressed": String(chosen === node.name) },
      html("span", { class: `badge ${tone}` }, label),
      label === node.name ? "" : node.name,
    );
    const role = html("small", { class: "optional" }, "coordinator");

    return html(
      "tr",
      { class: mood },
      html("td", {}, button, "coordinatord" in node.daemons ? role : ""),
      html("td", { class: "state" }, sign(mood), text),
      html("td", { class: "optional" }, node.zone || "–"),
      html("td", { class: "number" }, number(node.leads)),
      html("td", { class: "number" }, number(node.replicas)),
      html("td", { class: "optional quiet address" }, node.address),
    );
  });
  const up = status.nodes.filter((node) => node.daemons.kvd && node.daemons.workerd);

  // A node in trouble must not be scrolled out of sight.
  if (rows.length > NODES_IN_VIEW) {
    rows.sort((a, b) => Number(a.className === "good") - Number(b.className === "good"));
  }
  show("#node-count", `${up.length} of ${status.nodes.length} up`);
  show("#nodes", ...rows);
}

/** @param {number} ms */
function age(ms) {
  const seconds = ms / 1000;

  if (seconds < 1) {
    return `${ms} ms`;
  }
  return seconds < 120 ? `${Math.floor(seconds)} s` : `${number(Math.floor(seconds / 60))} min`;
}

/** @param {import("./model.js").Transaction} transaction */
function transactionRow({ id, coordinator, state, retry, explanation, shards, age_ms }) {
  const outcome = retry ? RETRY : OUTCOMES[state] || { mood: "wary", text: "unknown" };
  const votes = shards.map((shard) => ({
    shard: shard.id,
    ...(VOTES[shard.state] || { mood: "wary", text: "?" }),
  }));

  // Where only some fit, those that decide the outcome come first.
  if (votes.length > VOTES_SHOWN) {
    votes.sort((a, b) => Number(a.mood === "good") - Number(b.mood === "good"));
  }
  const chips = votes
    .slice(0, VOTES_SHOWN)
    .map(({ shard, mood, text }) => html("span", { class: `vote ${mood}` }, `#${shard} ${text}`));
  const why = explanation || "";
  const rest = votes.length > VOTES_SHOWN ? `and ${votes.length - VOTES_SHOWN} more` : "";

  return html(
    "tr",
    { title: id },
    html("td", { class: "state" }, sign(outcome.mood), outcome.text),
    html("td", {}, ...chips, html("small", {}, rest), html("small", { class: "why" }, why)),
    html("td", { class: "optional" }, coordinator || "?"),
    html("td", { class: "number quiet" }, age(age_ms)),
  );
}

/** @param {Status} status */
export function showTransactions({ transactions }) {
  const none = html("tr", {}, html("td", { colspan: 4, class: "quiet" }, "None lately."));

  show("#transactions", ...(transactions.length > 0 ? transactions.map(transactionRow) : [none]));
}

/** @param {import("./model.js").Shard} shard */
function describeMove({ replicas, target }) {
  const leaving = replicas.filter((name) => !target.includes(name)).join(", ");
  const coming = target.filter((name) => !replicas.includes(name)).join(", ");

  if (leaving !== "" && coming !== "") {
    return `moving from ${leaving} to ${coming}`;
  }
  if (leaving !== "" || coming !== "") {
    return leaving !== "" ? `leaving ${leaving}` : `being copied to ${coming}`;
  }
  return "finishing a change of replicas";
}

/** @param {Status} status */
export function showMoves(status) {
  const moving = status.shards.filter((shard) => !shard.settled);
  /** @param {import("./model.js").Shard} shard */
  const isNearlyThere = (shard) => shard.target.every((name) => shard.replicas.includes(name));
  const lines = moving
    .sort((a, b) => Number(isNearlyThere(a)) - Number(isNearlyThere(b)))
    .slice(0, MOVES_SHOWN)
    .map((shard) => html("li", {}, html("b", {}, `Shard ${shard.id}`), describeMove(shard)));

  find("#moves-section").hidden = moving.length === 0;
  show("#move-count", `${counted(moving.length, "shard")} to go`);
  show("#moves", ...lines);
}

/** @param {Status} status */
export function showWarnings(status) {
  const lines = furtherFindings(status).map(({ mood, text }) =>
    html("p", { class: `verdict ${mood}` }, sign(mood), sentence(text)),
  );

  show("#warnings", ...lines);
}

/** @param {import("./model.js").Page[]} pages With none, the line is hidden. */
export function showPages(pages) {
  const links = pages.map(({ node, address }) =>
    address === null
      ? html("span", {}, node)
      : html("a", { href: `${location.protocol}//${address}/` }, node),
  );

  find("#pages").hidden = pages.length === 0;
  show("#pages", "The other coordinators have pages too:", ...links);
}

/** @param {(Finding & {time: Date})[]} events The newest first. */
export function showEvents(events) {
  const lines = events.map(({ time, mood, text }) =>
    html("li", {}, html("time", {}, time.toLocaleTimeString("en-GB")), sign(mood), sentence(text)),
  );

  show("#events", ...lines);
}

/** @param {import("./model.js").Shard} shard */
export function describeShard(shard) {
  const parts = [
    shard.leader === null ? "no leader" : `led by ${shard.leader}`,
    `replicas on ${shard.replicas.join(", ")}`,
    ...(shard.leader === null ? [] : [counted(shard.keys, "key")]),
    ...(shard.whole ? [] : ["a replica is missing or behind"]),
    ...(shard.settled ? [] : [describeMove(shard)]),
  ];

  return `${shard.id}: ${parts.join("; ")}.`;
}
