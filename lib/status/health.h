/* What a CLUSTER-REPORT says about the cluster as a whole, for `ringvote status` and the like. */
#ifndef STATUS_HEALTH_H
#define STATUS_HEALTH_H

#include <jansson.h>

#include "base/error.h"
#include "cluster/peer.h"

enum daemon_state {
    DAEMON_NOT_PRESENT, /* the node does not run one */
    DAEMON_DOWN,
    DAEMON_UP,
    DAEMON_OUT_OF_REACH, /* others hear it, but not the daemon that asked, so it has no report */
};

static inline bool daemon_runs(enum daemon_state state)
{
    return state == DAEMON_UP || state == DAEMON_OUT_OF_REACH;
}

enum severity {
    SEVERITY_WARNING, /* all works, but something is at risk; it is still healthy */
    SEVERITY_FAULT,
    SEVERITY_OUTAGE, /* a fault for which requests fail */
};

/* See status/findings.h. */
struct finding {
    const char *code;
    enum severity severity;
    const char *text;
};

struct link_failures {
    const LinkFailure **each;
    size_t count;
};

struct node_health {
    const Node *node;
    enum daemon_state daemons[PEER_COORDINATORD + 1]; /* by enum peer_kind, from PEER_KVD */
    bool up;                                          /* its kvd and its workerd are */
    bool disk_full;
    bool worker_disk_full;
    bool has_broken_link;
    bool unfit;    /* a daemon of it is stopping, or its disk hangs */
    bool cut_off;  /* a daemon of it cannot reach one that others can */
    bool behind;   /* it has a replica that is missing or lags */
    Expiry expiry; /* the earliest among its daemons that are up */
    size_t replicas;
    size_t leads;
};

struct group_health {
    const Membership *membership; /* the leader's, or else the map's */
    uint32_t leader;              /* a node id; 0 if none leads with a majority */
    bool has_majority;
    bool has_write_quorum; /* matters only where that is set above a majority */
    bool whole;            /* it has all its voters, and each keeps up */
    bool settled;          /* it is where it should be */
    uint64_t keys;
    uint64_t term; /* the leader's; 0 if there is none */
};

struct health {
    const ClusterReport *report;
    const Map *map;
    const char *served_by;       /* the node that gathered the report */
    struct node_health *nodes;   /* in the map's order */
    struct group_health *shards; /* by shard number */
    struct group_health directory;

    struct link_failures failures; /* all that were reported */
    struct link_failures broken;   /* of those, the ones between daemons that are running */

    struct finding *findings; /* the worst first */
    size_t finding_count;

    bool healthy;   /* no finding is worse than a warning */
    bool restoring; /* a restore is unfinished */
    bool settled;   /* no move or repair is left */
    bool routed;    /* the kvd that answered knows each shard's leader */
    bool balanced;  /* no group is about to be handed to the leader that the map intends */

    /* Counts of shards. */
    size_t moving; /* not where they should be */
    size_t without_majority;
    size_t without_write_quorum;
    size_t without_leader;
    size_t not_whole;
    size_t on_full_disk;

    /* Sums of what the leaders of the shards reported. */
    uint64_t in_doubt;
    uint64_t outcomes;
    uint64_t keys;
};

/* The report need not have been validated. Returns NULL if it has no map or a bad one. The result
 * is in the arena, and points into the report. */
struct health *health_assess(const ClusterReport *report, struct arena *arena, struct error *error);

/* NULL unless the map has this node. */
struct node_health *health_node(const struct health *self, uint32_t id);

/* The cluster's version; the newest that a daemon supports, or did when it was last heard; and the
 * lowest of those on a node. The last two are 0 if that is not known. */
uint32_t health_version(const struct health *self);
uint32_t health_daemon_version(const struct health *self, const struct node_health *node,
                               enum peer_kind kind);
uint32_t health_node_version(const struct health *self, const struct node_health *node);

/* The first finding, or else that all is well. */
const char *health_summary(const struct health *self, struct arena *arena);

struct warnings {
    const char **each; /* whole sentences */
    size_t count;
};

/* About certificates and authorities that run out soon. `now_s` is in seconds since 1970. */
struct warnings health_expiry_warnings(const struct health *self, uint64_t now_s,
                                       struct arena *arena);

/* Those, and then the findings that are warnings. */
struct warnings health_warnings(const struct health *self, uint64_t now_s, struct arena *arena);

/* "active", "drained", "leaving" or "failed". */
const char *health_state_name(const Node *node);

/* Each returns a new reference. The first is what `ringvote status --json` prints. */
json_t *health_json(const struct health *self);
json_t *health_json_node_name(const Map *map, uint32_t node); /* null for node 0 */
json_t *health_json_member_names(const Map *map, const uint64_t *members, size_t count);

#endif
