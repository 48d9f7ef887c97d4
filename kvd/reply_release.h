/* Tells shards that a large reply has arrived, so that they need not keep its results. */
#ifndef KVD_REPLY_RELEASE_H
#define KVD_REPLY_RELEASE_H

#include "cluster/cluster_view.h"
#include "command/split.h"

/* Sets Reply.large_shards, in the arena, for a reply that is DONE and that the shards have saved.
 */
void reply_release_list_shards(Reply *reply, const struct split *split,
                               const struct settings *settings, struct arena *arena);

/* Sends it to the leaders of its shards, once. It may come from a client, and be invalid. */
void reply_release_send(const Release *release, struct host *host,
                        const struct cluster_view *cluster);

#endif
