/* Lets one coordinator's transactions that write the same key take turns. */
#include "coordinatord/turns.h"

#include "base/checksum.h"
#include "kv/op.h"

struct place {
    uint64_t key_hash;
    struct turn *turn; /* NULL unless it is in its key's queue */
    struct place *before;
    struct place *after;
};

void turns_init(struct turns *self)
{
    self->last_places = (struct table){0};
    TAILQ_INIT(&self->ready);
}

void turns_release(struct turns *self)
{
    table_release(&self->last_places);
}

struct turn turn_for(Op *const *ops, size_t op_count, struct arena *arena)
{
    struct turn turn = {.places = arena_zeroed(arena, op_count, sizeof(*turn.places))};

    for (size_t i = 0; i < op_count; i++) {
        if (op_writes(ops[i]) && !op_is_on_whole_shard(ops[i])) {
            turn.places[turn.place_count++].key_hash = hash_bytes(ops[i]->key, 0);
        }
    }
    return turn;
}

static void make_ready(struct turns *self, struct turn *turn)
{
    turn->state = TURN_READY;
    TAILQ_INSERT_TAIL(&self->ready, turn, link);
}

void turns_join(struct turns *self, struct turn *turn)
{
    turn->state = TURN_BLOCKED;
    turn->blocked_places = 0;

    for (size_t i = 0; i < turn->place_count; i++) {
        struct place *place = &turn->places[i];
        struct place *last = table_get(&self->last_places, place->key_hash);
        if (last != NULL && last->turn == turn) {
            continue;
        }

        *place = (struct place){.key_hash = place->key_hash, .turn = turn, .before = last};
        table_put(&self->last_places, place->key_hash, place);
        if (last != NULL) {
            last->after = place;
            turn->blocked_places++;
        }
    }
    if (turn->blocked_places == 0) {
        make_ready(self, turn);
    }
}

struct turn *turns_take(struct turns *self)
{
    struct turn *turn = TAILQ_FIRST(&self->ready);

    if (turn != NULL) {
        TAILQ_REMOVE(&self->ready, turn, link);
        turn->state = TURN_TAKEN;
    }
    return turn;
}

static void leave_queue(struct turns *self, struct place *place)
{
    struct place *before = place->before;
    struct place *after = place->after;

    if (before != NULL) {
        before->after = after;
    }
    if (after != NULL) {
        after->before = before;
        if (before == NULL && --after->turn->blocked_places == 0) {
            make_ready(self, after->turn);
        }
    } else if (before != NULL) {
        table_put(&self->last_places, place->key_hash, before);
    } else {
        table_remove(&self->last_places, place->key_hash);
    }
    place->turn = NULL;
}

void turns_leave(struct turns *self, struct turn *turn)
{
    if (turn->state == TURN_READY) {
        TAILQ_REMOVE(&self->ready, turn, link);
    }
    for (size_t i = 0; i < turn->place_count; i++) {
        if (turn->places[i].turn != NULL) {
            leave_queue(self, &turn->places[i]);
        }
    }
    turn->state = TURN_OUT;
}
