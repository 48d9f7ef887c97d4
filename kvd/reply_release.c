/* Tells shards that a large reply has arrived. */
#include "kvd/reply_release.h"

#include "command/op.h"

/* About what a result takes beside its value. */
enum {
    RESULT_BYTES = 12
};

static size_t size_of(const Result *result)
{
    return result->n_items > 0 ? protobuf_c_message_get_packed_size(&result->base)
                               : RESULT_BYTES + result->value.len;
}

void reply_release_list_shards(Reply *reply, const struct split *split,
                               const struct settings *settings, struct arena *arena)
{
    for (size_t i = 0; i < split->count; i++) {
        const struct split_part *part = &split->parts[i];
        size_t size_bytes = 0;

        for (size_t j = 0; j < part->op_count; j++) {
            size_bytes += size_of(reply->results[part->positions != NULL ? part->positions[j] : j]);
        }
        if (size_bytes >= settings->large_reply_bytes) {
            ARENA_APPEND(arena, reply->large_shards, reply->n_large_shards, part->shard);
        }
    }
}

void reply_release_send(const Release *release, struct host *host,
                        const struct cluster_view *cluster)
{
    const Map *map = cluster_view_map(cluster);

    if (map == NULL || release->n_shards > map->n_shards || release->id == NULL ||
        release->id->session.len != SESSION_BYTES) {
        return;
    }
    for (size_t i = 0; i < release->n_shards; i++) {
        uint32_t shard = release->shards[i];
        peer_id leader =
            shard < map->n_shards ? cluster_view_shard_leader(cluster, shard).peer : PEER_NONE;
        RequestId id = REQUEST_ID__INIT;
        Release own = RELEASE__INIT;

        id.session = release->id->session;
        id.sequence = release->id->sequence;
        own.id = &id;
        own.shards = &shard;
        own.n_shards = 1;
        if (leader != PEER_NONE) {
            host->send(host, leader, MESSAGE_RELEASE, &own);
        }
    }
}
