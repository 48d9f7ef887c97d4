// The shape of status.json (see ../state.c), and what follows from it.

/**
 * @typedef {object} Member
 * @property {string} name
 * @property {string} zone
 * @property {string} address
 * @property {"active" | "drained" | "leaving" | "failed"} state
 * @property {boolean} disk_full
 * @property {boolean} unfit
 * @property {boolean} link_down
 * @property {number} replicas
 * @property {number} leads
 * @property {Record<string, boolean>} daemons Whether each that it runs is up.
 *
 * @typedef {object} Shard
 * @property {number} id
 * @property {string | null} leader
 * @property {string[]} replicas
 * @property {string[]} target
 * @property {boolean} has_write_quorum
 * @property {boolean} whole
 * @property {boolean} settled
 * @property {number} keys
 *
 * @typedef {object} Transaction
 * @property {string} id
 * @property {string} [coordinator]
 * @property {string} state
 * @property {boolean} [retry]
 * @property {string} [explanation]
 * @property {number} age_ms
 * @property {{id: number, state: string}[]} shards
 *
 * @typedef {{operations: number, commits: number, aborts: number}} Counts
 * @typedef {Record<string, Counts & {clock_ms: number}>} Activity By daemon, since its start.
 *
 * @typedef {{node: string, address: string | null}} Page Of another coordinator.
 *
 * @typedef {object} Status A removed coordinator gives only the first five.
 * @property {boolean} [removed]
 * @property {Page[]} pages
 * @property {string} cluster
 * @property {string} served_by
 * @property {string} summary
 * @property {{code: string, severity: "warning" | "fault" | "outage", text: string}[]} findings
 * @property {string[]} warnings
 * @property {boolean} healthy
 * @property {boolean} restoring
 * @property {number} keys
 * @property {number} in_doubt
 * @property {number} replicas
 * @property {Member[]} nodes
 * @property {Shard[]} shards
 * @property {Transaction[]} transactions
 * @property {Activity} activity
 *
 * @typedef {"good" | "wary" | "bad"} Mood
 * @typedef {{mood: Mood, text: string}} Finding
 */

const TONES = 8;
const BADGE_MAX_LENGTH = 3;

/** @type {(keyof Counts)[]} */
const COUNTED = ["operations", "commits", "aborts"];

/**
 * @param {Status} status
 * @returns {Finding}
 */
export function verdictOf(status) {
  // A shard with all its replicas lacks a leader only for a moment.
  const isGrave =
    status.findings.some((finding) => finding.severity === "outage") ||
    status.shards.some((shard) => !shard.has_write_quorum || !(shard.leader || shard.whole));
  const mood = status.findings.length === 0 ? "good" : isGrave ? "bad" : "wary";

  return { mood, text: status.summary };
}

/**
 * All but what the banner says.
 * @param {Status} status
 * @returns {Finding[]}
 */
export function furtherFindings({ findings, warnings, summary }) {
  const faults = findings.filter((finding) => finding.severity !== "warning");
  /** @type {Finding[]} */
  const all = [];

  for (const { severity, text } of faults) {
    all.push({ mood: severity === "outage" ? "bad" : "wary", text });
  }
  for (const text of warnings) {
    all.push({ mood: "wary", text });
  }
  return all.filter((finding) => finding.text !== summary);
}

/**
 * Then it cannot tell a node that is down from one that it does not reach.
 * @param {Status} status
 */
export function isCutOff({ findings }) {
  return findings.some((finding) => finding.code === "cut_off");
}

/**
 * @param {Status} status
 * @param {Member} node
 * @returns {Finding}
 */
export function conditionOf(status, node) {
  const daemons = Object.keys(node.daemons);
  const down = daemons.filter((daemon) => !node.daemons[daemon]);
  const notes = [
    ...(node.disk_full ? ["disk full"] : []),
    ...(node.unfit ? ["stopping or disk hangs"] : []),
    ...(node.link_down ? ["a link is down"] : []),
    ...(node.state === "active" ? [] : [node.state]),
  ];

  if (down.length === daemons.length) {
    return { mood: "bad", text: [isCutOff(status) ? "out of reach" : "down", ...notes].join(", ") };
  }
  if (down.length > 0) {
    return { mood: "wary", text: [`${down.join(" and ")} down`, ...notes].join(", ") };
  }
  return { mood: notes.length > 0 ? "wary" : "good", text: ["up", ...notes].join(", ") };
}

/**
 * What stands for a node in the ring and in the table: a colour, and its name or else a number.
 * @param {Status} status
 * @param {number} position
 */
export function badgeOf(status, position) {
  const namesFit = status.nodes.every((node) => node.name.length <= BADGE_MAX_LENGTH);

  return {
    tone: `tone-${position % TONES}`,
    label: namesFit ? status.nodes[position].name : String(position + 1),
  };
}

/**
 * Counts for each second, summed over the daemons that ran throughout.
 * @param {Activity} before
 * @param {Activity} after
 * @returns {Counts | null} null if no daemon has news.
 */
export function ratesBetween(before, after) {
  const rates = { operations: 0, commits: 0, aborts: 0 };
  let hasNews = false;

  for (const [daemon, now] of Object.entries(after)) {
    const then = before[daemon];
    if (then && now.clock_ms > then.clock_ms && COUNTED.every((name) => now[name] >= then[name])) {
      for (const name of COUNTED) {
        rates[name] += (1000 * (now[name] - then[name])) / (now.clock_ms - then.clock_ms);
      }
      hasNews = true;
    }
  }
  return hasNews ? rates : null;
}
