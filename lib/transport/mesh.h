/* All the links of a daemon: one to each daemon in the map that it talks to, and one to each seed
 * that it has lately sent to. */
#ifndef TRANSPORT_MESH_H
#define TRANSPORT_MESH_H

#include "transport/link.h"

struct mesh;

struct mesh *mesh_create(const struct link_context *shared);

/* Their connections must have been closed and reaped. */
void mesh_destroy(struct mesh *self);

/* Brings the links in line with the handshake's map. */
void mesh_follow_map(struct mesh *self);

void mesh_retire_all(struct mesh *self);

/* NULL if this peer has never had one. */
struct link *mesh_find(const struct mesh *self, peer_id peer);

/* Dials the seed if need be, and keeps its link for a few seconds more. NULL if there is no such
 * seed. */
struct link *mesh_use_seed(struct mesh *self, peer_id seed);

#endif
