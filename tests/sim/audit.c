/* Recovers each disk, and compares what is there. */
#include "tests/sim/audit.h"

#include "base/checksum.h"
#include "replica/recovery.h"
#include "ring/map.h"
#include "shard/view_source.h"
#include "tests/sim/describe.h"
#include "types/collection.h"
#include "types/keyspace.h"
#include "workerd/pins.h"

/* What one replica holds. */
struct contents {
    const char *holder;
    uint64_t digest;
    uint64_t row_counts[SPACE_COUNT];
    uint64_t key_counts[KEYSPACE_COUNT];
    uint64_t owned_count; /* of the elements, those that some head accounts for */
};

struct audit {
    struct timeline *timeline;
    size_t backup_tables; /* of backups that were given up a short while ago */
    const uint64_t *indexes;
    Placement *const *placements;
    struct contents first[SHAPE_SHARDS_MAX];
};

/* Returns the number of keys that the log claims. */
static uint64_t apply_through(const GroupUpdate *group, uint64_t index, struct overlay *overlay)
{
    Applied applied = *group->reset->applied;
    struct buffer packed = {0};

    for (size_t i = 0; group->first_index + i <= index; i++) {
        const RaftEntry *entry = group->entries[i];

        buffer_append(&packed, entry->data);
        if (entry->kind == RAFT_ENTRY__KIND__FRAGMENT) {
            continue;
        }

        Bytes whole = buffer_bytes(&packed);
        packed.size = 0;
        if (entry->kind == RAFT_ENTRY__KIND__EFFECTS) {
            effects_apply(whole, group->group, overlay, &applied);
        }
    }
    buffer_release(&packed);
    return applied.key_count;
}

static void trace_row(const struct audit *self, const char *holder, uint32_t shard, const Row *row)
{
    struct buffer text = {0};

    describe_message(row, &text);
    timeline_note(self->timeline, "%s holds in shard %u: %s", holder, shard, text.data);
    buffer_release(&text);
}

/* The head of an unordered type says how many rows it has. For any other they are counted. */
static uint64_t count_owned(struct view *view, const Row *row)
{
    struct record head;
    uint32_t keyspace;
    Bytes name;

    if (!key_row_name(row, &keyspace, &name) ||
        record_decode(row->value, &head) != FAILURE__REASON__NONE ||
        (head.type == KEY_TYPE__STRING && !head.is_chunked)) {
        return 0;
    }

    struct arena *arena = arena_create();
    const struct collection *collection = collection_decode(&head, keyspace, name, arena);
    struct row_bounds room;
    struct key_range rest = collection_row_range(collection, (struct key_range){0}, &room);
    struct buffer position = {0};
    uint64_t count = key_type_is_unordered(head.type) ? collection->size : 0;
    Bytes key;
    Bytes value;

    while (!key_type_is_unordered(head.type) &&
           view_seek_in(view, ROW__SPACE__ELEMENTS, rest, FORWARD, &key, &value)) {
        rest.from = key_range_of_key(key, &position).to;
        count++;
    }
    buffer_release(&position);
    arena_release(arena);
    return count;
}

static struct contents read_rows(const struct audit *self, const char *holder, uint32_t shard,
                                 struct overlay *overlay)
{
    struct contents contents = {.holder = holder};
    struct view view = overlay_view(overlay, NULL);
    struct view_cursor cursor = {0};
    Row row;

    while (view_next(&view, &cursor, &row)) {
        contents.digest = hash_bytes(row.value, hash_bytes(row.key, contents.digest + row.space));
        uint32_t keyspace;
        Bytes name;

        contents.row_counts[row.space]++;
        if (key_row_name(&row, &keyspace, &name)) {
            contents.key_counts[keyspace]++;
        }
        if (self->timeline->tracing) {
            trace_row(self, holder, shard, &row);
        }
        contents.owned_count += count_owned(&view, &row);
    }
    buffer_release(&cursor.key);
    return contents;
}

static bool has_right_sizes(const struct contents *contents, struct overlay *overlay,
                            uint64_t key_count)
{
    struct view_source rows = {.view = overlay_view(overlay, NULL)};
    struct kv_source source = view_source_open(&rows);
    uint64_t sizes[KEYSPACE_COUNT];

    source.key_count = key_count;
    keyspace_read_sizes(&source, sizes);
    return memcmp(sizes, contents->key_counts, sizeof(sizes)) == 0;
}

static void expect(const struct audit *self, bool holds, const char *holder, uint32_t shard,
                   const char *fault)
{
    if (!holds) {
        timeline_fail(self->timeline, "replicas: group %u on %s %s", shard, holder, fault);
    }
}

static void audit_replica(struct audit *self, const char *holder, const GroupUpdate *group,
                          struct tree *tree, struct arena *arena)
{
    uint32_t shard = group->group;
    uint64_t index = self->indexes[shard];

    const Placement *placement = self->placements[shard];
    expect(self, members_contain(placement->target, placement->n_target, group->reset->member),
           holder, shard, "is left over");

    /* A late message or an expiry has since taken this one past the index, for good. */
    if (group->reset->applied->index > index) {
        return;
    }
    expect(self, group->first_index + group->n_entries > index, holder, shard,
           "lacks entries that it has applied");

    struct overlay *overlay = tree_open_table(tree, group->reset->table);
    uint64_t key_count = apply_through(group, index, overlay);
    struct contents contents = read_rows(self, holder, shard, overlay);
    const uint64_t *counts = contents.row_counts;

    if (self->first[shard].holder == NULL) {
        self->first[shard] = contents;
    }
    expect(self, counts[ROW__SPACE__PREPARED] == 0, holder, shard, "still has a vote");
    expect(self, counts[ROW__SPACE__OUTCOMES] == 0, holder, shard, "still has an outcome");
    expect(self, has_right_sizes(&contents, overlay, key_count), holder, shard,
           "miscounts its keys");
    expect(self, counts[ROW__SPACE__ELEMENTS] == contents.owned_count, holder, shard,
           "has lost elements, or kept those of deleted keys");
    expect(self, contents.digest == self->first[shard].digest, holder, shard,
           arena_print(arena, "differs from that on %s", self->first[shard].holder));
}

static size_t count_tables(struct disk *disk)
{
    struct disk_reader *reader = disk->open_reader(disk);
    size_t count = 0;

    for (uint32_t table = disk->next_table(reader, LOCAL_TABLE); table != 0;
         table = disk->next_table(reader, table)) {
        count++;
    }
    disk->close_reader(disk, reader);
    return count;
}

static void audit_daemon(struct audit *self, struct daemon *daemon)
{
    struct memory_disk *memory = drive_disk(daemon_drive(daemon));

    memory_disk_settle(memory);
    daemon_kill(daemon, (struct death){.down_us = NEVER});

    struct arena *arena = arena_create();
    struct disk *disk = memory_disk_open(memory);
    struct tree *tree = tree_create(disk);
    const struct recovered *recovered =
        recovery_run(disk, tree_open_table(tree, LOCAL_TABLE), arena);

    size_t replicas = 0;
    for (uint32_t shard = 0; shard < SHAPE_SHARDS_MAX; shard++) {
        const GroupUpdate *group = recovered->groups[shard];
        if (group != NULL && group->reset->table != LOCAL_TABLE) {
            audit_replica(self, daemon_name(daemon), group, tree, arena);
            replicas++;
        }
    }

    /* Each replica may still keep a snapshot whose sender fell silent a short while ago. */
    if (count_tables(disk) > 2 * replicas + self->backup_tables) {
        timeline_fail(self->timeline, "replicas: %s keeps tables that no replica uses",
                      daemon_name(daemon));
    }
    tree_destroy(tree);
    arena_release(arena);
}

void audit_world(struct world *world, const struct applied_indexes *indexes)
{
    struct timeline *timeline = world->around.timeline;
    const Map *map = world->around.map_tracker->map;
    struct audit shards = {
        .timeline = timeline,
        .backup_tables = world->around.shape->with_backups ? PINS_BACKUPS_MAX : 0,
        .indexes = indexes->shards,
        .placements = map->shards,
    };
    struct audit directory = {
        .timeline = timeline,
        .indexes = &indexes->directory,
        .placements = &map->directory,
    };

    for (unsigned node = 0; node < world->node_count; node++) {
        struct daemon *coordinator = world->daemons[station_of(node, PEER_COORDINATORD)];

        audit_daemon(&shards, world->daemons[station_of(node, PEER_WORKERD)]);
        if (coordinator != NULL && indexes->directory != 0) {
            audit_daemon(&directory, coordinator);
        }
    }
    world_halt(world);
}
