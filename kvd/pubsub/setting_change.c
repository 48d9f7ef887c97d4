/* Puts a new value of `notify-keyspace-events` into the map. */
#include "kvd/pubsub/setting_change.h"

#include "cluster/peers.h"

#define RESEND_US SECOND_US

uint64_t setting_change_send(struct setting_change *self, struct host *host,
                             const struct cluster_view *cluster)
{
    struct route route = cluster_view_directory_leader(cluster);
    uint64_t now_us = host->now_us(host);

    if (self->epoch != 0 || route.peer == PEER_NONE) {
        return NEVER;
    }
    if (!route_equal(route, self->route) || now_us >= self->resend_at_us) {
        AdminRequest request = ADMIN_REQUEST__INIT;

        self->call = self->call != 0 ? self->call : host->random(host) | 1;
        self->route = route;
        self->resend_at_us = now_us + RESEND_US;

        request.call = self->call;
        request.kind = ADMIN_REQUEST__KIND__EVENTS_SET;
        request.keyspace_events = self->setting;
        host->send(host, route.peer, MESSAGE_ADMIN_REQ, &request);
    }
    return self->resend_at_us;
}

bool setting_change_receive(struct setting_change *self, const AdminReply *reply)
{
    if (reply->call == self->call && reply->status == ADMIN_REPLY__STATUS__DONE) {
        self->epoch = reply->epoch;
    }
    return reply->call == self->call;
}

bool setting_change_has_spread(const struct setting_change *self,
                               const struct cluster_view *cluster)
{
    const struct peers *peers = cluster_view_peers(cluster);

    for (size_t i = 0; i < peers->count; i++) {
        if (peers->all[i]->up && peers->all[i]->map_epoch < self->epoch) {
            return false;
        }
    }
    return self->epoch != 0 && cluster_view_map(cluster)->epoch >= self->epoch;
}

const char *setting_change_error(const struct setting_change *self)
{
    if (self->call == 0) {
        return "UNAVAILABLE nothing was changed: a majority of the coordinators must be up";
    }
    return self->epoch == 0 ? "UNKNOWN the setting may or may not change: the coordinators did not "
                              "answer in time"
                            : NULL;
}
