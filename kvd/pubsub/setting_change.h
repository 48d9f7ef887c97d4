/* Puts a new value of `notify-keyspace-events` into the map. */
#ifndef KVD_PUBSUB_SETTING_CHANGE_H
#define KVD_PUBSUB_SETTING_CHANGE_H

#include "cluster/cluster_view.h"

/* Set the first, and zero the rest. */
struct setting_change {
    uint32_t setting;

    uint64_t call; /* 0 until it is sent */
    struct route route;
    uint64_t resend_at_us;
    uint64_t epoch; /* of the map that has it; 0 until that is known */
};

/* Asks the directory's leader, if that is due. Returns the next deadline. */
uint64_t setting_change_send(struct setting_change *self, struct host *host,
                             const struct cluster_view *cluster);

/* Returns whether the reply is to this change. */
bool setting_change_receive(struct setting_change *self, const AdminReply *reply);

/* Whether this daemon has the new map, and so has every other that it hears. */
bool setting_change_has_spread(const struct setting_change *self,
                               const struct cluster_view *cluster);

/* For a client that can wait no longer. NULL if the change is made, and only has to spread. */
const char *setting_change_error(const struct setting_change *self);

#endif
