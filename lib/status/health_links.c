/* Works out which links are down, and which daemons run although they sent no report. */
#include "status/health_links.h"

#include "ring/map.h"

/* Enough to name the trouble, in a cluster where every link may be down. */
enum {
    FAILURES_MAX = 1024
};

/* NULL for anything but a daemon in the map. */
static enum daemon_state *state_of(const struct health *self, peer_id daemon)
{
    struct node_health *node = health_node(self, peer_node(daemon));
    enum peer_kind kind = peer_kind(daemon);

    return node != NULL && kind >= PEER_KVD && kind <= PEER_COORDINATORD ? &node->daemons[kind]
                                                                         : NULL;
}

static bool is_heard_by_any(const ClusterReport *report, peer_id daemon)
{
    for (size_t i = 0; i < report->n_daemons; i++) {
        const Links *links = report->daemons[i]->links;

        if (links != NULL && members_contain(links->heard, links->n_heard, daemon)) {
            return true;
        }
    }
    return false;
}

/* Only those that were not asked. One that was asked and did not answer may just have frozen. And a
 * daemon that hears nobody steadily has just started, and may be about to reach them all. */
static void find_out_of_reach(struct health *self)
{
    const Links *own = self->report->links;

    for (size_t i = 0; own != NULL && own->n_heard > 0 && i < own->n_failures; i++) {
        enum daemon_state *state = state_of(self, own->failures[i]->to);

        if (state != NULL && *state == DAEMON_DOWN &&
            is_heard_by_any(self->report, own->failures[i]->to)) {
            *state = DAEMON_OUT_OF_REACH;
        }
    }
}

static bool is_listed(struct link_failures list, peer_id from, peer_id to)
{
    for (size_t i = 0; i < list.count; i++) {
        if (list.each[i]->from == from && list.each[i]->to == to) {
            return true;
        }
    }
    return false;
}

/* What a worker passes on for its kvd may be one gossip interval old, so that needs the other end's
 * word. */
static void note_failures(struct health *self, const Links *links, bool first_hand,
                          struct arena *arena)
{
    for (size_t i = 0; links != NULL && i < links->n_failures; i++) {
        const LinkFailure *failure = links->failures[i];
        const enum daemon_state *from = state_of(self, failure->from);
        const enum daemon_state *to = state_of(self, failure->to);

        if (from == NULL || to == NULL || (failure->from == links->daemon) != first_hand ||
            self->failures.count == FAILURES_MAX ||
            is_listed(self->failures, failure->from, failure->to)) {
            continue;
        }

        ARENA_APPEND(arena, self->failures.each, self->failures.count, failure);
        if (daemon_runs(*to) &&
            (first_hand || is_listed(self->broken, failure->to, failure->from))) {
            ARENA_APPEND(arena, self->broken.each, self->broken.count, failure);
            health_node(self, peer_node(failure->from))->has_broken_link = true;
            health_node(self, peer_node(failure->to))->has_broken_link = true;
        }
    }
}

void health_assess_links(struct health *self, struct arena *arena)
{
    const ClusterReport *report = self->report;

    find_out_of_reach(self);
    note_failures(self, report->links, true, arena);
    for (size_t i = 0; i < report->n_daemons; i++) {
        note_failures(self, report->daemons[i]->links, true, arena);
    }
    for (size_t i = 0; i < report->n_daemons; i++) {
        note_failures(self, report->daemons[i]->links, false, arena);
    }
}
