/* Takes images of disks and puts them back. */
#include "tests/sim/images.h"

#include "replica/lineage.h"
#include "replica/lineages.h"
#include "replica/numbered_rows.h"
#include "ring/map.h"

/* What a restart would find. */
struct found {
    uint64_t last_record;
    bool has_sole_voter;
    bool has_group[SHAPE_SHARDS_MAX];
    uint64_t peer_record; /* the mark that it remembers of one peer's store */
    uint64_t peer_rollback_id;
};

static struct memory_disk *disk_at(const struct world *world, unsigned station)
{
    return drive_disk(daemon_drive(world->daemons[station]));
}

static void find_mark(struct found *self, struct view view, peer_id peer, uint64_t store,
                      struct arena *arena)
{
    struct view_cursor cursor = {.space = ROW__SPACE__SETTINGS};
    uint64_t run = 0;
    uint64_t daemon;
    Row row;

    while (view_next_in_space(&view, &cursor, &row)) {
        if (numbered_row_has_key(row.key, LINEAGE_PREFIX, &daemon) && daemon == peer) {
            const Lineage *lineage = message_unpack_stored(&lineage__descriptor, row.value, arena);
            if (lineage->store == store) {
                run = lineage_latest(lineage)->id;
                self->peer_record = lineage_latest(lineage)->last_record;
                self->peer_rollback_id = lineage->rollback_id;
            }
        } else if (numbered_row_has_key(row.key, MARK_PREFIX, &daemon) && daemon == peer) {
            const StoreMark *mark =
                message_unpack_stored(&store_mark__descriptor, row.value, arena);
            self->peer_record = max_u64(self->peer_record, mark->run == run ? mark->record : 0);
        }
    }
    buffer_release(&cursor.key);
}

static bool has_one_voter(const GroupUpdate *group, struct arena *arena)
{
    const Applied *applied = group->reset->applied;
    const Membership *members = applied != NULL ? applied->membership : NULL;

    for (size_t i = 0; i < group->n_entries; i++) {
        if (group->entries[i]->kind == RAFT_ENTRY__KIND__MEMBERSHIP) {
            members =
                message_unpack_stored(&membership__descriptor, group->entries[i]->data, arena);
        }
    }
    return members != NULL && members->n_voters == 1;
}

static struct found look_into(const struct memory_disk *original, peer_id peer, uint64_t store)
{
    struct memory_disk *copy = memory_disk_copy(original);
    struct disk *disk = memory_disk_open(copy);
    struct tree *tree = tree_create(disk);
    struct overlay *local = tree_open_table(tree, LOCAL_TABLE);
    struct arena *arena = arena_create();
    const struct recovered *recovered = recovery_run(disk, local, arena);
    struct found found = {.last_record = recovered->last_record};

    for (size_t i = 0; i < SHAPE_SHARDS_MAX; i++) {
        found.has_group[i] = recovered->groups[i] != NULL;
        found.has_sole_voter |=
            recovered->groups[i] != NULL && has_one_voter(recovered->groups[i], arena);
    }
    if (peer != PEER_NONE) {
        find_mark(&found, overlay_view(local, NULL), peer, store, arena);
    }
    arena_release(arena);
    tree_destroy(tree);
    memory_disk_destroy(copy);
    return found;
}

static const Node *node_at(const struct world *world, unsigned station)
{
    const Map *map = world->around.map_tracker->map;

    return map != NULL ? map_node_named(map, shape_node_name(station_node(station))) : NULL;
}

/* A founder that has yet to store a group takes its members from the map. */
static bool founds_alone(const struct world *world, unsigned station, const struct found *found)
{
    const Map *map = world->around.map_tracker->map;
    const Node *node = node_at(world, station);
    bool is_worker = station_kind(station) == PEER_WORKERD;
    bool is_alone = false;

    for (size_t i = 0; node != NULL && i < (is_worker ? map->n_shards : 1); i++) {
        const Membership *members = (is_worker ? map->shards[i] : map->directory)->membership;
        is_alone |= !found->has_group[i] && members->n_voters == 1 &&
                    member_node(members->voters[0]) == node->id;
    }
    return is_alone;
}

struct image image_take(const struct world *world, unsigned station)
{
    struct memory_disk *disk = memory_disk_copy(disk_at(world, station));
    struct found found = look_into(disk, PEER_NONE, 0);
    struct image image = {disk, station, found.last_record};

    if (found.has_sole_voter || founds_alone(world, station, &found)) {
        image_release(&image);
    }
    return image;
}

void image_release(struct image *self)
{
    if (self->disk != NULL) {
        memory_disk_destroy(self->disk);
    }
    self->disk = NULL;
}

Rollback image_rollback_in_map(const struct world *world, unsigned station)
{
    const Node *node = node_at(world, station);
    const Rollback *rollback = NULL;

    if (node != NULL) {
        rollback = station_kind(station) == PEER_WORKERD ? node->worker_rollback
                                                         : node->coordinator_rollback;
    }
    return rollback != NULL ? *rollback : (Rollback)ROLLBACK__INIT;
}

bool image_is_known_to_be_old(const struct image *self, const struct world *world)
{
    enum peer_kind kind = station_kind(self->station);
    uint64_t store = memory_disk_store_id(self->disk);

    if (!world_has_place_for(world, self->station) ||
        store != memory_disk_store_id(disk_at(world, self->station))) {
        return false;
    }

    peer_id peer = peer_of(kind, node_at(world, self->station)->id);
    for (unsigned station = 0; station < STATIONS_MAX; station++) {
        if (station == self->station || station_kind(station) != kind ||
            !world_has_place_for(world, station)) {
            continue;
        }

        struct found found = look_into(disk_at(world, station), peer, store);
        if (found.peer_record <= self->last_record ||
            found.peer_rollback_id != image_rollback_in_map(world, self->station).id) {
            return false;
        }
    }
    return true;
}

void image_put_back(struct image *self, struct world *world, uint64_t down_us)
{
    daemon_kill(world->daemons[self->station], (struct death){.down_us = down_us});
    memory_disk_swap(disk_at(world, self->station), self->disk);
    image_release(self);
}
