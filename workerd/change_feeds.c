/* Sends changed keys and keyspace events to the kvds that ask. */
#include "workerd/change_feeds.h"

#include "base/memory.h"
#include "feed/feed_server.h"
#include "types/event_classes.h"
#include "types/keyspace.h"

enum {
    ITEM_MAX_EVENTS = 1024
};

/* An item that waits for its entry to be applied. */
struct pending_item {
    STAILQ_ENTRY(pending_item) link;
    struct feed_server *server;
    uint64_t index;
    Bytes packed;
};

struct led_shard {
    struct replica *replica; /* NULL if it is not led */
    STAILQ_HEAD(, pending_item) pending;
};

struct change_feeds {
    struct change_listener listener; /* first */
    struct feed_server keys;
    struct feed_server events;
    uint32_t event_setting;
    size_t pending_count;
    struct led_shard shards[SHARDS_MAX];
};

static void put(struct feed_server *server, Bytes packed)
{
    for (struct feed_session *each = LIST_FIRST(&server->sessions); each != NULL;
         each = LIST_NEXT(each, link)) {
        feed_put_packed(&each->feed, packed);
    }
}

static void add_item(struct change_feeds *self, struct replica *replica, struct feed_server *server,
                     const FeedItem *item, struct arena *arena)
{
    struct led_shard *shard = &self->shards[replica_group(replica)];
    uint64_t index = replica_status(replica)->last_index;
    Bytes packed = message_pack(item, arena);

    /* The events of a read may have nothing to wait for. */
    if (STAILQ_EMPTY(&shard->pending) && index <= replica_applied(replica)->index) {
        put(server, packed);
        return;
    }

    struct pending_item *pending = memory_allocate(sizeof(*pending) + packed.len);
    *pending = (struct pending_item){
        .server = server, .index = index, .packed = bytes_of(pending + 1, packed.len)};
    bytes_write(pending->packed.data, packed);
    STAILQ_INSERT_TAIL(&shard->pending, pending, link);
    self->pending_count++;

    /* Otherwise a transaction's outcome would rest until the next flush. */
    replica_hurry(replica);
}

static void add_keys(struct change_feeds *self, struct replica *replica, const Changes *changes,
                     uint64_t writer, struct arena *arena)
{
    bool is_flush = changes_replace_keys(changes);
    FeedItem item = feed_item(is_flush ? FEED_ITEM__KIND__FLUSHED : FEED_ITEM__KIND__CHANGED,
                              TOPIC_KIND__CHANNEL, bytes_of(NULL, 0));

    item.number = writer;
    for (size_t i = 0; !is_flush && i < changes->n_rows; i++) {
        uint32_t keyspace = 0;
        Bytes name;

        if (key_row_name(changes->rows[i], &keyspace, &name) && keyspace != DATABASE_SYSTEM) {
            ARENA_APPEND(arena, item.names, item.n_names, name);
        }
    }
    if (is_flush || item.n_names > 0) {
        add_item(self, replica, &self->keys, &item, arena);
    }
}

static void add_events(struct change_feeds *self, struct replica *replica, const OpNotes *notes,
                       struct arena *arena)
{
    FeedItem item = feed_item(FEED_ITEM__KIND__EVENTS, TOPIC_KIND__CHANNEL, bytes_of(NULL, 0));

    item.number = self->event_setting;
    for (size_t done = 0; done < notes->n_events; done += item.n_events) {
        item.events = notes->events + done;
        item.n_events = min_u64(notes->n_events - done, ITEM_MAX_EVENTS);
        add_item(self, replica, &self->events, &item, arena);
    }
}

static void on_changes(struct change_listener *listener, struct replica *replica,
                       const Changes *changes, const OpNotes *notes)
{
    struct change_feeds *self = (struct change_feeds *)listener;
    struct arena *arena = arena_create();

    if (listener->wants_keys && changes != NULL) {
        add_keys(self, replica, changes, notes != NULL ? notes->writer : 0, arena);
    }
    if (listener->event_classes != 0 && notes != NULL) {
        add_events(self, replica, notes, arena);
    }
    arena_release(arena);
}

struct change_feeds *change_feeds_create(struct host *host, const struct cluster_view *cluster)
{
    struct change_feeds *self = memory_zeroed(1, sizeof(*self));

    self->listener.on_changes = on_changes;
    self->keys = (struct feed_server){host, cluster, .session_bytes = sizeof(struct feed_session)};
    self->events = self->keys;
    return self;
}

/* Sends, or else drops, the items of the entries up to this index. */
static void take_pending(struct change_feeds *self, struct led_shard *shard, uint64_t index,
                         bool sends)
{
    for (struct pending_item *first;
         (first = STAILQ_FIRST(&shard->pending)) != NULL && first->index <= index;) {
        if (sends) {
            put(first->server, first->packed);
        }
        STAILQ_REMOVE_HEAD(&shard->pending, link);
        self->pending_count--;
        free(first);
    }
}

void change_feeds_destroy(struct change_feeds *self)
{
    for (size_t i = 0; self->pending_count > 0; i++) {
        take_pending(self, &self->shards[i], UINT64_MAX, false);
    }
    feed_server_end_all(&self->keys, false);
    feed_server_end_all(&self->events, false);
    free(self);
}

struct change_listener *change_feeds_listener(struct change_feeds *self)
{
    return &self->listener;
}

static void follow_interest(struct change_feeds *self)
{
    const Map *map = cluster_view_map(self->events.cluster);

    self->event_setting =
        map != NULL && !LIST_EMPTY(&self->events.sessions) ? map->keyspace_events : 0;
    self->listener.event_classes = event_setting_classes(self->event_setting);
    self->listener.wants_keys = !LIST_EMPTY(&self->keys.sessions);
}

void change_feeds_lead(struct change_feeds *self, uint32_t shard, struct replica *replica)
{
    take_pending(self, &self->shards[shard], UINT64_MAX, false);
    self->shards[shard].replica = replica;
    STAILQ_INIT(&self->shards[shard].pending);

    feed_server_end_all(&self->keys, true);
    feed_server_end_all(&self->events, true);
}

void change_feeds_receive(struct change_feeds *self, peer_id from, const Feed *frame)
{
    uint32_t led[SHARDS_MAX];
    size_t count = 0;

    for (uint32_t shard = 0; frame->kind == FEED__KIND__OPEN && shard < SHARDS_MAX; shard++) {
        if (self->shards[shard].replica != NULL) {
            led[count++] = shard;
        }
    }
    feed_server_receive(frame->purpose == FEED__PURPOSE__KEYS ? &self->keys : &self->events, from,
                        frame, led, count);
    follow_interest(self);
}

void change_feeds_advance(struct change_feeds *self, uint32_t shard)
{
    struct led_shard *led = &self->shards[shard];

    if (!STAILQ_EMPTY(&led->pending)) {
        take_pending(self, led, replica_applied(led->replica)->index, true);
        feed_server_end_turn(&self->keys);
    }
}

uint64_t change_feeds_end_turn(struct change_feeds *self)
{
    uint64_t deadline_us =
        min_u64(feed_server_end_turn(&self->keys), feed_server_end_turn(&self->events));

    follow_interest(self);
    return deadline_us;
}
