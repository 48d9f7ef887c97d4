/* Carries operators' requests to the directory's leader, through its failovers. */
#ifndef KVD_ADMIN_RELAY_H
#define KVD_ADMIN_RELAY_H

#include "cluster/cluster_view.h"

struct admin_relay;

struct admin_relay *admin_relay_create(const struct settings *settings, struct host *host,
                                       struct cluster_view *cluster);
void admin_relay_destroy(struct admin_relay *self);

/* Takes a client's ADMIN-REQ, or a coordinator's ADMIN-REPLY. */
void admin_relay_receive(struct admin_relay *self, const struct envelope *envelope);
bool admin_relay_is_serving(const struct admin_relay *self, peer_id client);
void admin_relay_on_close(struct admin_relay *self, peer_id client);
uint64_t admin_relay_end_turn(struct admin_relay *self);

#endif
