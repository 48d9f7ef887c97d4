/* The data of a log entry: how it is written, and what it does to a group's rows. */
#include "replica/effects.h"

#include "base/invariant.h"
#include "base/unsupported.h"
#include "replica/known_fields.h"
#include "replica/prepared_row.h"

/* Where an entry goes: into the overlay, or without one into the layer. */
struct target {
    uint32_t group;
    struct view *view;
    struct overlay *overlay;
    struct layer *layer;
    uint64_t mark;
    Applied *applied;
};

void effects_write(const struct proposal *proposal, uint64_t key_count, uint64_t uptime_ms,
                   struct buffer *flat)
{
    flat_begin(flat);
    flat_add(flat, (struct flat_item){FLAT_UPTIME, .number = uptime_ms});
    flat_add(flat, (struct flat_item){FLAT_KEY_COUNT, .number = key_count});
    if (proposal->changes != NULL && proposal->changes->swaps) {
        flat_add(flat, (struct flat_item){.kind = FLAT_SWAPPED});
    }
    if (proposal->vote.len > 0) {
        flat_add(flat,
                 (struct flat_item){FLAT_COMMIT, 0, proposal->vote, proposal->skipped_replies});
    } else if (proposal->changes != NULL) {
        flat_add_changes(flat, proposal->changes);
    }
    for (size_t i = 0; i < proposal->row_count; i++) {
        flat_add_row(flat, &proposal->rows[i]);
    }
}

static Bytes flatten_entry(Bytes packed, uint32_t group, struct buffer *flat)
{
    struct arena *arena = arena_create();
    const Effects *effects = message_unpack_stored(&effects__descriptor, packed, arena);
    Changes changes = CHANGES__INIT;

    require_known_effects(effects, group);
    changes.clear = effects->clear;
    changes.rows = effects->rows;
    changes.n_rows = effects->n_rows;
    changes.restore = effects->restore;
    changes.restoring = effects->restoring;
    effects_write(&(struct proposal){.changes = &changes}, effects->key_count, effects->uptime_ms,
                  flat);
    arena_release(arena);
    return buffer_bytes(flat);
}

static Bytes flatten_vote(Bytes packed, struct buffer *flat)
{
    struct arena *arena = arena_create();

    prepared_row_write(prepared_row_read(packed, arena), flat);
    arena_release(arena);
    return buffer_bytes(flat);
}

static void put_row(const struct target *self, Row row)
{
    if (self->overlay != NULL) {
        overlay_put(self->overlay, &row);
    } else {
        layer_put(self->layer, &row, self->mark);
    }
}

static void delete_rows(const struct target *self, struct deletions deletions)
{
    if (self->overlay != NULL) {
        overlay_delete(self->overlay, deletions);
    } else {
        layer_delete(self->layer, deletions, self->mark);
    }
}

/* One of the items that flat_add_changes() makes. */
static void apply_change(const struct target *self, const struct flat_item *item)
{
    if (item->kind == FLAT_ROW) {
        put_row(self, flat_row_of(item));
    } else if (item->kind == FLAT_RANGE) {
        RowRange range = flat_range_of(item);
        delete_rows(self, (struct deletions){.ranges = &(RowRange *){&range}, .range_count = 1});
    } else if (item->kind == FLAT_CLEAR) {
        delete_rows(self, (struct deletions){.clear = true});
    } else if (item->kind == FLAT_RESTORE) {
        self->applied->restore = item->number;
        self->applied->restoring = item->value.len > 0;
    } else {
        unsupported_stop("the log of group %u has an item of the kind %u in an unknown place",
                         self->group, item->kind);
    }
}

/* A reply is kept from the time of its commit. */
static void save_reply(const struct target *self, Bytes session, Bytes reply)
{
    uint8_t room[FLAT_USUAL_BYTES];
    struct buffer dated = buffer_in(room, sizeof(room));

    prepared_row_date_reply(reply, self->applied->uptime_ms, &dated);
    put_row(self, row_of(ROW__SPACE__REPLIES, session, buffer_bytes(&dated)));
    buffer_release(&dated);
}

/* The row stays in place while it is read, as a vote changes only other spaces. */
static void commit_vote(const struct target *self, Bytes key, Bytes skipped)
{
    struct buffer flat = {0};
    struct flat_item item;
    size_t part = 0;
    Bytes row;

    bool has_vote = view_get(self->view, ROW__SPACE__PREPARED, key, &row);
    INVARIANT(has_vote);

    struct flat_reader reader = flat_read(flat_is_form_of(row) ? row : flatten_vote(row, &flat));
    while (flat_next(&reader, &item)) {
        if (item.kind == FLAT_REPLY) {
            if (part >= skipped.len || skipped.data[part] == 0) {
                save_reply(self, item.key, item.value);
            }
            part++;
        } else if (item.kind != FLAT_VOTE) {
            INVARIANT(item.kind > FLAT_RANGE || item.number != ROW__SPACE__PREPARED);
            apply_change(self, &item);
        }
    }
    flat_require_end(&reader, "a vote", self->group);
    buffer_release(&flat);

    put_row(self, row_of(ROW__SPACE__PREPARED, key, bytes_of(NULL, 0)));
}

static void apply(const struct target *self, Bytes data)
{
    struct buffer flat = {0};
    struct flat_reader reader =
        flat_read(flat_is_form_of(data) ? data : flatten_entry(data, self->group, &flat));
    struct flat_item item;

    while (flat_next(&reader, &item)) {
        if (item.kind == FLAT_UPTIME) {
            self->applied->uptime_ms = item.number;
        } else if (item.kind == FLAT_KEY_COUNT) {
            self->applied->key_count = item.number;
        } else if (item.kind == FLAT_SWAPPED) {
            self->applied->has_swapped = true;
        } else if (item.kind == FLAT_COMMIT) {
            commit_vote(self, item.key, item.value);
        } else {
            apply_change(self, &item);
        }
    }
    flat_require_end(&reader, "the log", self->group);
    buffer_release(&flat);
}

void effects_apply(Bytes data, uint32_t group, struct overlay *overlay, Applied *applied)
{
    struct view view = overlay_view(overlay, NULL);

    apply(&(struct target){group, &view, .overlay = overlay, .applied = applied}, data);
}

void effects_apply_to_layer(Bytes data, uint32_t group, struct view *view, struct layer *layer,
                            uint64_t mark)
{
    Applied unused = APPLIED__INIT;

    apply(&(struct target){group, view, .layer = layer, .mark = mark, .applied = &unused}, data);
}
