/* What a checkpoint says about the groups, and how a restart puts it together with the journal. */
#include "replica/recovery.h"

#include "base/invariant.h"
#include "base/unsupported.h"
#include "replica/known_fields.h"

/* In the local table, this space holds a GroupUpdate under each group's number. */
#define GROUPS_SPACE ROW__SPACE__KEYS
#define POSITION_KEY "checkpoint"

void recovery_save_group(struct overlay *local, const GroupUpdate *group)
{
    uint8_t key[sizeof(uint32_t)];
    struct buffer packed = {0};

    bytes_write_u32(key, group->group);
    message_append(group, &packed);
    Row row = row_of(GROUPS_SPACE, bytes_of(key, sizeof(key)), buffer_bytes(&packed));
    overlay_put(local, &row);
    buffer_release(&packed);
}

void recovery_save_position(struct overlay *local, uint64_t last_record)
{
    uint8_t value[sizeof(uint64_t)];

    bytes_write_u64(value, last_record);
    Row row =
        row_of(ROW__SPACE__SETTINGS, bytes_of_text(POSITION_KEY), bytes_of(value, sizeof(value)));
    overlay_put(local, &row);
}

static void replay_group(struct recovered *self, const GroupUpdate *update, struct arena *arena)
{
    if (update->reset != NULL) {
        GroupUpdate *fresh = message_create(&group_update__descriptor, arena);
        fresh->group = update->group;
        fresh->reset = update->reset;
        fresh->first_index = update->reset->applied != NULL ? update->reset->applied->index + 1 : 1;
        self->groups[update->group] = fresh;
    }

    GroupUpdate *group = self->groups[update->group];
    INVARIANT(group != NULL);
    group->term = update->term;
    group->vote = update->vote;
    if (update->first_index == 0) {
        return;
    }

    INVARIANT(update->first_index >= group->first_index);
    INVARIANT(update->first_index - group->first_index <= group->n_entries);
    group->n_entries = update->first_index - group->first_index;
    for (size_t i = 0; i < update->n_entries; i++) {
        ARENA_APPEND(arena, group->entries, group->n_entries, update->entries[i]);
    }
}

static void load_checkpoint(struct recovered *self, struct overlay *local, struct arena *arena)
{
    struct view view = overlay_view(local, NULL);
    struct view_cursor cursor = {.space = GROUPS_SPACE};
    Bytes position;
    Row row;

    if (view_get(&view, ROW__SPACE__SETTINGS, bytes_of_text(POSITION_KEY), &position)) {
        if (position.len != sizeof(uint64_t)) {
            unsupported_stop("the checkpoint's position has an unknown form");
        }
        self->last_record = bytes_read_u64(position.data);
    }
    while (view_next_in_space(&view, &cursor, &row)) {
        const GroupUpdate *group =
            message_unpack_stored(&group_update__descriptor, row.value, arena);

        require_known_checkpoint(group);
        replay_group(self, group, arena);
    }
    buffer_release(&cursor.key);
}

struct recovered *recovery_run(struct disk *disk, struct overlay *local, struct arena *arena)
{
    struct recovered *self = arena_zeroed(arena, 1, sizeof(*self));
    Bytes packed;

    load_checkpoint(self, local, arena);
    while (disk->replay(disk, self->last_record + 1, &packed)) {
        const JournalRecord *record =
            message_unpack_stored(&journal_record__descriptor, packed, arena);

        require_known_record(record);
        for (size_t i = 0; i < record->n_groups; i++) {
            replay_group(self, record->groups[i], arena);
        }
        for (size_t i = 0; i < record->n_local_rows; i++) {
            overlay_put(local, record->local_rows[i]);
        }
        self->last_record++;
        self->replayed_bytes += packed.len;
    }
    return self;
}
