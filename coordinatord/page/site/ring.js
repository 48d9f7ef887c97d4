// Draws the ring: an arc for each shard, clockwise from the top, with its leader outside and its
// followers within. The nodes stand in the middle, and a spoke joins each to the shards it leads.

import { find, show, signOf, svg } from "./dom.js";
import { badgeOf, conditionOf } from "./model.js";

/** @typedef {import("./model.js").Status} Status */
/** @typedef {{inner: number, outer: number}} Band */

const TURN = 2 * Math.PI;
const HALF_WIDTH = 300;

const MOVING_BAND = { inner: 286, outer: 293 };
const LEADER_BAND = { inner: 252, outer: 281 };
const LEADERLESS_BAND = { inner: 252, outer: 298 }; // juts out, to be seen among a thousand
const FOLLOWERS_DEPTH = 30;
const FOLLOWER_MAX_DEPTH = 13;
const BAND_GAP = 3;
const SPOKE_END = LEADER_BAND.inner - FOLLOWERS_DEPTH - BAND_GAP;

// With more shards than this, gaps and spokes would be all that there is to see.
const SPACED_SHARDS_MAX = 256;
const BOLD_SPOKES_MAX = 16;
const ARC_GAP = 0.009;

const DISC_MAX_RADIUS = 32;
const ORBIT = { least: 70, eachNode: 9, most: 184 };

/**
 * @param {number} radius
 * @param {number} angle
 */
function point(radius, angle) {
  return `${(radius * Math.sin(angle)).toFixed(2)} ${(-radius * Math.cos(angle)).toFixed(2)}`;
}

/**
 * @param {Band} band
 * @param {number} shard
 * @param {number} count
 */
function arcPath({ inner, outer }, shard, count) {
  const gap = count > SPACED_SHARDS_MAX ? 0 : ARC_GAP / 2;
  const from = (TURN * shard) / count + gap;
  const to = (TURN * (shard + 1)) / count - gap;
  const large = count === 1 ? 1 : 0;

  return (
    `M${point(outer, from)}A${outer} ${outer} 0 ${large} 1 ${point(outer, to)}` +
    `L${point(inner, to)}A${inner} ${inner} 0 ${large} 0 ${point(inner, from)}Z`
  );
}

/**
 * Where a node stands, and how large it is.
 * @param {number} position
 * @param {number} count
 */
function placeOf(position, count) {
  const orbit = count === 1 ? 0 : Math.min(ORBIT.least + ORBIT.eachNode * count, ORBIT.most);
  const room = count === 1 ? Infinity : 0.9 * orbit * Math.sin(Math.PI / count);

  return { at: point(orbit, (TURN * position) / count), radius: Math.min(room, DISC_MAX_RADIUS) };
}

/**
 * @param {Status} status
 * @param {string | null} name
 * @param {string | null} chosen
 */
function classesOf(status, name, chosen) {
  const position = status.nodes.findIndex((node) => node.name === name);
  const tone = position < 0 ? "" : badgeOf(status, position).tone;

  return chosen === null || chosen === name ? tone : `${tone} faded`;
}

/**
 * One path for all the arcs that look alike, however many shards there are.
 * @param {Status} status
 * @param {string | null} chosen
 */
function drawArcs(status, chosen) {
  const count = status.shards.length;
  const workersUp = status.nodes.filter((node) => node.daemons.workerd).map((node) => node.name);
  const followers = status.shards.map((shard) => shard.replicas.filter((r) => r !== shard.leader));
  const most = Math.max(...followers.map((names) => names.length));
  const depth = Math.min(FOLLOWERS_DEPTH / most, FOLLOWER_MAX_DEPTH);

  /** @type {Map<string, string>} */
  const paths = new Map();
  /** @type {(classes: string, band: Band, shard: number) => void} */
  const add = (classes, band, shard) => {
    paths.set(classes, (paths.get(classes) || "") + arcPath(band, shard, count));
  };

  for (const { id, leader, settled } of status.shards) {
    if (leader === null) {
      add("leaderless", LEADERLESS_BAND, id);
    } else {
      add(`leader ${classesOf(status, leader, chosen)}`, LEADER_BAND, id);
    }
    followers[id].forEach((name, rank) => {
      const edge = LEADER_BAND.inner - rank * depth;
      const kind = workersUp.includes(name) ? "follower" : "absent";
      const band = { inner: edge - depth, outer: edge - BAND_GAP };
      add(`${kind} ${classesOf(status, name, chosen)}`, band, id);
    });
    if (!settled) {
      add("moving", MOVING_BAND, id);
    }
  }
  return [...paths].map(([classes, d]) => svg("path", { class: classes, d }));
}

/**
 * @param {Status} status
 * @param {string | null} chosen
 */
function drawSpokes(status, chosen) {
  const count = status.shards.length;

  return status.nodes.map(({ name }, position) => {
    const from = placeOf(position, status.nodes.length).at;
    const isShown = chosen === null ? count <= SPACED_SHARDS_MAX : chosen === name;
    const spokes = status.shards
      .filter((shard) => isShown && shard.leader === name)
      .map((shard) => (TURN * (shard.id + 0.5)) / count)
      .map((angle) => `M${from}Q${point(0.62 * SPOKE_END, angle)} ${point(SPOKE_END, angle)}`);

    return svg("path", { class: classesOf(status, name, chosen), d: spokes.join("") });
  });
}

/**
 * @param {Status} status
 * @param {string | null} chosen
 */
function drawDiscs(status, chosen) {
  return status.nodes.map((node, position) => {
    const { at, radius } = placeOf(position, status.nodes.length);
    const { mood, text } = conditionOf(status, node);
    const classes = `disc is-${mood} ${classesOf(status, node.name, chosen)}`;
    const mark = svg(
      "g",
      { class: `mark ${mood}`, transform: `translate(${point(radius, TURN / 8)})` },
      svg("circle", { r: 0.42 * radius }),
      svg("text", { "font-size": 0.52 * radius }, signOf(mood)),
    );

    return svg(
      "g",
      { class: classes, transform: `translate(${at})`, "data-node": node.name },
      svg("title", {}, `${node.name}: ${text}`),
      svg("circle", { r: radius }),
      svg("text", { "font-size": 0.72 * radius }, badgeOf(status, position).label),
      ...(mood === "good" ? [] : [mark]),
    );
  });
}

/**
 * @param {Status} status
 * @param {string | null} chosen The node whose part is to stand out.
 */
export function drawRing(status, chosen) {
  find("#ring").classList.toggle("dense", status.shards.length > SPACED_SHARDS_MAX);
  find("#ring").classList.toggle("sparse", status.shards.length <= BOLD_SPOKES_MAX);
  show("#spokes", ...drawSpokes(status, chosen));
  show("#arcs", ...drawArcs(status, chosen));
  show("#discs", ...drawDiscs(status, chosen));
}

/**
 * @param {number | null} shard
 * @param {number} count
 */
export function outlineShard(shard, count) {
  const band = { inner: SPOKE_END, outer: MOVING_BAND.outer + BAND_GAP };

  show("#pointer", ...(shard === null ? [] : [svg("path", { d: arcPath(band, shard, count) })]));
}

/**
 * @param {MouseEvent} event
 * @param {number} count
 * @returns {number | null} The shard under the pointer.
 */
export function shardAt(event, count) {
  const box = find("#ring").getBoundingClientRect();
  const x = event.clientX - box.left - box.width / 2;
  const y = event.clientY - box.top - box.height / 2;
  const radius = (Math.hypot(x, y) * 2 * HALF_WIDTH) / box.width;

  if (radius < SPOKE_END || radius > HALF_WIDTH) {
    return null;
  }
  return Math.floor(((Math.atan2(x, -y) / TURN + 1) % 1) * count);
}
