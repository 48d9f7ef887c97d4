/* Checks that what a replica is about to act on holds nothing of a later version. */
#include "replica/known_fields.h"

#include <stdio.h>

#include "base/unsupported.h"
#include "engine/view.h"

#define NO_GROUP UINT32_MAX

struct place {
    const char *name;
    uint32_t group;
};

static _Noreturn void stop_at(struct place place, const char *thing, const char *number_name,
                              size_t number)
{
    char group[sizeof(" of group 4294967295")] = "";

    if (place.group != NO_GROUP) {
        snprintf(group, sizeof(group), " of group %u", place.group);
    }
    unsupported_stop("%s%s has a %s with the unknown %s %zu", place.name, group, thing, number_name,
                     number);
}

/* The message may be NULL. */
static void check_fields(const void *any, struct place place)
{
    const ProtobufCMessage *message = any;

    if (message != NULL && message->n_unknown_fields > 0) {
        stop_at(place, message->descriptor->short_name, "field", message->unknown_fields[0].tag);
    }
}

static void check_rows(Row *const *rows, size_t count, struct place place)
{
    for (size_t i = 0; i < count; i++) {
        check_fields(rows[i], place);
        if ((unsigned)rows[i]->space >= SPACE_COUNT) {
            stop_at(place, "row", "space", (unsigned)rows[i]->space);
        }
        if (rows[i]->key.len > DISK_KEY_MAX_BYTES) {
            stop_at(place, "row", "key length", rows[i]->key.len);
        }
    }
}

static void check_entries(RaftEntry *const *entries, size_t count, struct place place)
{
    for (size_t i = 0; i < count; i++) {
        check_fields(entries[i], place);
        if ((unsigned)entries[i]->kind >= raft_entry__kind__descriptor.n_values) {
            stop_at(place, "log entry", "kind", (unsigned)entries[i]->kind);
        }
    }
}

static void check_applied(const Applied *applied, struct place place)
{
    check_fields(applied, place);
    check_fields(applied != NULL ? applied->membership : NULL, place);
}

static void check_group(const GroupUpdate *group, const char *place_name)
{
    struct place place = {place_name, group->group};

    if (group->group >= SHARDS_MAX) {
        stop_at((struct place){place_name, NO_GROUP}, "group", "number", group->group);
    }
    check_fields(group, place);
    check_fields(group->reset, place);
    check_applied(group->reset != NULL ? group->reset->applied : NULL, place);
    check_entries(group->entries, group->n_entries, place);
}

void require_known_record(const JournalRecord *record)
{
    struct place place = {"the journal", NO_GROUP};

    check_fields(record, place);
    check_rows(record->local_rows, record->n_local_rows, place);
    for (size_t i = 0; i < record->n_groups; i++) {
        check_group(record->groups[i], place.name);
    }
}

void require_known_checkpoint(const GroupUpdate *group)
{
    check_group(group, "the checkpoint");
}

void require_known_entries(RaftEntry *const *entries, size_t count, uint32_t group)
{
    check_entries(entries, count, (struct place){"the leader", group});
}

void require_known_effects(const Effects *effects, uint32_t group)
{
    struct place place = {"the log", group};

    check_fields(effects, place);
    check_rows(effects->rows, effects->n_rows, place);
}

void require_known_membership(const Membership *membership, uint32_t group)
{
    check_fields(membership, (struct place){"the log", group});
}

void require_known_snapshot(const SnapshotChunk *chunk)
{
    struct place place = {"a snapshot", chunk->group};

    check_fields(chunk, place);
    check_applied(chunk->applied, place);
    check_rows(chunk->rows, chunk->n_rows, place);
}
