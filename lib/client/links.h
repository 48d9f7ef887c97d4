/* The kvds that a client knows: dialling them, noticing silence, and choosing one. */
#ifndef CLIENT_LINKS_H
#define CLIENT_LINKS_H

#include "base/error.h"
#include "client/core.h"

enum link_state {
    LINK_CLOSED,
    LINK_DIALLING,
    LINK_OPEN,
    LINK_PROBED, /* open, but quiet for so long that it was asked for a sign of life */
    LINK_SILENT, /* open, and gave none: it gets no further calls */
};

/* One address, and the present connection to it. */
struct link {
    char *address;
    bool is_seed;  /* the user named it; the others come from the map */
    uint32_t node; /* 0 if not known */

    enum link_state state;
    link_id id;        /* 0 while closed */
    uint64_t since_us; /* the last change of state, or sign of life */
    unsigned failures; /* since it was last open */
    char *problem;     /* why it last closed, or NULL */

    /* Since it was last open; 0 for never. */
    uint64_t failed_us;
    uint64_t mismatch_us;
    uint64_t earlier_mismatch_us;

    size_t calls; /* that wait for an answer here */
    size_t call_bytes;
};

struct links {
    struct client_host *host;
    struct link **all; /* the seeds come first */
    size_t count;
    link_id last_id;
    uint64_t cluster_id; /* of the first kvd that had one */
};

void links_init(struct links *self, struct client_host *host, const char *const *seeds,
                size_t seed_count);
void links_release(struct links *self);

/* Adds the kvds of a valid map, and forgets idle ones that have left it. */
void links_learn(struct links *self, const Map *map);

/* NULL if that connection has ended. */
struct link *links_find(const struct links *self, link_id id);

/* The link to this node if it is ready; otherwise dials that for next time, and takes any. Both
 * return NULL if the call should wait. */
struct link *links_choose(struct links *self, uint32_t node, uint64_t now_us);

/* The first link from `position` on, going round, that is ready or soon may be. */
struct link *links_choose_from(struct links *self, size_t position, uint64_t now_us);

bool links_have_open(const struct links *self);
size_t links_position(const struct links *self, const struct link *link);

/* Closes the link if its kvd belongs to another cluster. */
void links_on_opened(struct links *self, struct link *link, uint64_t cluster_id, uint32_t node,
                     uint64_t now_us);

/* Probes quiet links, and dials a spare for a silent one. Returns a link that should be closed,
 * with the reason, or NULL once there is none; then `deadline_us` is no later than the next check.
 */
struct link *links_check(struct links *self, uint64_t now_us, const char **reason,
                         uint64_t *deadline_us);

/* Whether, from this time on, every link has failed; or has met a mismatch of TLS twice. */
bool links_all_failed_since(const struct links *self, uint64_t since_us);
bool links_all_mismatch_since(const struct links *self, uint64_t since_us);

/* Says why no kvd is answering. */
void links_explain(const struct links *self, struct error *error);

void link_on_heard(struct link *self, uint64_t now_us);
void link_on_mismatch(struct link *self, uint64_t now_us);
void link_on_closed(struct link *self, const char *reason, uint64_t now_us);
void link_add_call(struct link *self, size_t size_bytes, uint64_t now_us);
void link_remove_call(struct link *self, size_t size_bytes);

#endif
