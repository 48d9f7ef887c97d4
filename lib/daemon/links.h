/* All the links of a daemon: one to each daemon in the map that it talks to, and one to each seed
 * that it has lately sent to. */
#ifndef DAEMON_LINKS_H
#define DAEMON_LINKS_H

#include "daemon/link.h"

struct links;

struct links *links_create(const struct wiring *wiring);

/* Their connections must have been closed and reaped. */
void links_destroy(struct links *self);

/* Brings the links in line with the handshake's map. */
void links_follow_map(struct links *self);

void links_retire_all(struct links *self);

/* NULL if this peer has never had one. */
struct link *links_find(const struct links *self, peer_id peer);

/* Dials the seed if need be, and keeps its link for a few seconds more. NULL if there is no such
 * seed. */
struct link *links_use_seed(struct links *self, peer_id seed);

#endif
