/* kvd's feeds from all workers. */
#include "kvd/pubsub/change_client.h"

#include "base/memory.h"

struct worker_feed {
    struct feed_client client;
    peer_id worker;
    bool leads[SHARDS_MAX];
    bool leads_any;
};

void change_client_release(struct change_client *self)
{
    for (size_t i = 0; i < self->feed_count; i++) {
        feed_release(&self->feeds[i]->client.feed);
        free(self->feeds[i]);
    }
    free(self->feeds);
    self->feeds = NULL;
    self->feed_count = 0;
}

static struct worker_feed *find_feed(const struct change_client *self, peer_id worker)
{
    for (size_t i = 0; i < self->feed_count; i++) {
        if (self->feeds[i]->worker == worker) {
            return self->feeds[i];
        }
    }
    return NULL;
}

static bool covers(const struct change_client *self, size_t shard)
{
    for (size_t i = 0; i < self->feed_count; i++) {
        if (self->feeds[i]->leads[shard]) {
            return true;
        }
    }
    return false;
}

static void set_shards(struct change_client *self, const Map *map, struct worker_feed *feed,
                       const uint32_t *shards, size_t count)
{
    bool was_complete = self->is_complete;

    if (count == 0 && !feed->leads_any) {
        return;
    }

    memset(feed->leads, 0, sizeof(feed->leads));
    feed->leads_any = count > 0;
    for (size_t i = 0; i < count; i++) {
        feed->leads[shards[i] % SHARDS_MAX] = true;
    }

    self->is_complete = true;
    for (size_t shard = 0; shard < map->n_shards && self->is_complete; shard++) {
        self->is_complete = covers(self, shard);
    }
    if (was_complete || self->is_complete) {
        self->on_gap(self->context);
    }
}

void change_client_receive(struct change_client *self, const struct cluster_view *cluster,
                           peer_id from, const Feed *frame)
{
    struct worker_feed *feed = find_feed(self, from);

    if (feed == NULL) {
        return;
    }

    enum feed_news news = feed_client_receive(&feed->client, from, frame);
    if (news == FEED_NEWS_OPENED || news == FEED_NEWS_LOST) {
        set_shards(self, cluster_view_map(cluster), feed, frame->shards,
                   news == FEED_NEWS_OPENED ? frame->n_shards : 0);
    }

    struct arena *arena = arena_create();
    for (const FeedItem *item; (item = feed_take(&feed->client.feed, NEVER, arena)) != NULL;) {
        self->on_item(self->context, item);
    }
    arena_release(arena);
}

/* A feed is kept, though closed, so that its sessions go on counting up. */
static void add_new_workers(struct change_client *self, const Map *map)
{
    for (size_t i = 0; i < map->n_nodes; i++) {
        peer_id worker = peer_of(PEER_WORKERD, map->nodes[i]->id);

        if (find_feed(self, worker) == NULL) {
            struct worker_feed *feed = memory_zeroed(1, sizeof(*feed));

            feed->worker = worker;
            feed->client.feed = (struct feed){.host = self->host, .purpose = self->purpose};
            self->feeds = memory_resize(self->feeds, self->feed_count + 1, sizeof(*self->feeds));
            self->feeds[self->feed_count++] = feed;
        }
    }
}

uint64_t change_client_end_turn(struct change_client *self, const struct cluster_view *cluster,
                                bool is_wanted)
{
    const Map *map = cluster_view_map(cluster);
    uint64_t deadline_us = NEVER;

    if (map == NULL) {
        return NEVER;
    }
    if (is_wanted) {
        add_new_workers(self, map);
    }
    for (size_t i = 0; i < self->feed_count; i++) {
        struct worker_feed *feed = self->feeds[i];
        struct route route = is_wanted ? cluster_view_route_to(cluster, feed->worker)
                                       : (struct route){.peer = PEER_NONE};

        if (feed_client_follow(&feed->client, route, cluster) == FEED_NEWS_LOST) {
            set_shards(self, map, feed, NULL, 0);
        }
        deadline_us = min_u64(deadline_us, feed_client_flush(&feed->client));
    }
    return deadline_us;
}
