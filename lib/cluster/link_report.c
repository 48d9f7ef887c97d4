/* Which of a daemon's links are up, and why the others are down. */
#include "cluster/link_report.h"

#include "cluster/peers.h"
#include "cluster/phrases.h"

enum {
    FAILURES_IN_GOSSIP_MAX = 8
};

/* Stricter than what counts as up, so that a daemon which has just frozen has lost all its
 * witnesses by the time that anyone counts it as down. */
#define HEARD_LATELY_US (3 * GOSSIP_INTERVAL_US / 2)

/* By then everyone has redialled a daemon that has just started. */
#define STEADY_US SECOND_US

LinkFailure *links_ask_host(struct host *host, peer_id from, peer_id to, struct arena *arena)
{
    LinkFailure *failure = message_create(&link_failure__descriptor, arena);

    failure->from = from;
    failure->to = to;
    if (host->explain_link != NULL) {
        host->explain_link(host, failure, arena);
    }
    return failure;
}

static void add_failures_of_own_kvd(Links *links, const struct cluster_view *cluster,
                                    struct arena *arena)
{
    peer_id own_kvd = peer_of(PEER_KVD, peer_node(cluster_view_self(cluster)));
    const struct peer *kvd = peers_find(cluster_view_peers(cluster), own_kvd);
    const Links *said = kvd != NULL && kvd->up ? kvd->failed_links : NULL;

    for (size_t i = 0; said != NULL && i < said->n_failures; i++) {
        ARENA_APPEND(arena, links->failures, links->n_failures,
                     message_copy(said->failures[i], arena));
    }
}

Links *links_report(struct host *host, const struct cluster_view *cluster, struct arena *arena)
{
    const struct peers *peers = cluster_view_peers(cluster);
    Links *links = message_create(&links__descriptor, arena);
    uint64_t now_us = host->now_us(host);

    links->daemon = cluster_view_self(cluster);
    for (size_t i = 0; i < peers->count; i++) {
        const struct peer *peer = peers->all[i];

        if (!peer->up) {
            LinkFailure *failure = links_ask_host(host, links->daemon, peer->id, arena);
            failure->cause = peer->linked ? LINK_FAILURE__CAUSE__SILENT : failure->cause;
            ARENA_APPEND(arena, links->failures, links->n_failures, failure);
        } else if (now_us - peer->heard_us < HEARD_LATELY_US &&
                   now_us - peer->up_since_us >= STEADY_US) {
            ARENA_APPEND(arena, links->heard, links->n_heard, peer->id);
        }
    }
    if (peer_kind(links->daemon) == PEER_WORKERD) {
        add_failures_of_own_kvd(links, cluster, arena);
    }
    return links;
}

Links *links_failed(struct host *host, const struct cluster_view *cluster, struct arena *arena)
{
    const struct peers *peers = cluster_view_peers(cluster);
    Links *links = message_create(&links__descriptor, arena);

    for (size_t i = 0; i < peers->count && links->n_failures < FAILURES_IN_GOSSIP_MAX; i++) {
        if (!peers->all[i]->linked) {
            ARENA_APPEND(
                arena, links->failures, links->n_failures,
                links_ask_host(host, cluster_view_self(cluster), peers->all[i]->id, arena));
        }
    }
    return links->n_failures > 0 ? links : NULL;
}

const char *link_failure_text(const LinkFailure *failure, struct arena *arena)
{
    const char *detail = phrase_printable(failure->detail, arena);

    switch (failure->cause) {
    case LINK_FAILURE__CAUSE__REFUSED:
        return arena_print(arena, "connections to %s are refused", detail);
    case LINK_FAILURE__CAUSE__SILENT:
        return "the connection is open, but silent";
    case LINK_FAILURE__CAUSE__TIMED_OUT:
        return arena_print(arena, "connections to %s time out", detail);
    case LINK_FAILURE__CAUSE__UNREACHABLE:
        return arena_print(arena, "cannot connect to %s", detail);
    case LINK_FAILURE__CAUSE__NO_SUCH_NAME:
        return arena_print(arena, "the name %s does not resolve", detail);
    case LINK_FAILURE__CAUSE__TLS:
        return arena_print(arena, "TLS fails (%s)", detail);
    case LINK_FAILURE__CAUSE__HANDSHAKE:
        return arena_print(arena, "the handshake is refused (%s)", detail);
    default:
        return "";
    }
}
