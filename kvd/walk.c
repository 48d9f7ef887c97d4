/* Runs a command that reads all keys, outside a transaction. */
#include "kvd/walk.h"

#include "command/op.h"

enum {
    ROUND_GROWTH = 8
};

/* For all walks under way. */
#define GATHERED_MAX_BYTES (256 * MIB)

struct walk {
    struct router *router;
    struct submission submission;
    struct call *call;

    Op **unasked;
    size_t unasked_count;
    size_t round_size;
    Op **round; /* those under way */

    Result **results;
    size_t result_count;
    size_t size_bytes;
    size_t *gathered_bytes;
};

static submission_callback on_round;

/* The round has an arena of its own, so that many do not add up. */
static void ask(struct walk *self, Op **ops, size_t op_count, struct arena *arena)
{
    Request *request = message_create(&request__descriptor, arena);

    self->round = ops;
    request->ops = ops;
    request->n_ops = op_count;
    arena_depend_on(arena, self->submission.arena);
    router_submit(self->router,
                  &(struct submission){request, arena, on_round, self, .is_unchecked = true});
}

static void ask_further_shards(struct walk *self, struct arena *arena)
{
    size_t count = min_u64(self->round_size, self->unasked_count);

    ask(self, self->unasked, count, arena);
    self->unasked += count;
    self->unasked_count -= count;
    self->round_size *= ROUND_GROWTH;
}

static void finish(struct walk *self, Reply *reply, struct arena *arena)
{
    *self->gathered_bytes -= self->size_bytes;
    self->submission.callback(self->submission.context, reply, arena);
}

static void keep(struct walk *self, const Result *result)
{
    struct arena *arena = self->submission.arena;
    Result *copy = arena_copy(arena, result, sizeof(*result));
    size_t size_bytes = sizeof(*copy) + result->value.len;

    copy->value = arena_copy_bytes(arena, result->value);
    copy->next = bytes_of(NULL, 0);
    ARENA_APPEND(arena, self->results, self->result_count, copy);
    self->size_bytes += size_bytes;
    *self->gathered_bytes += size_bytes;
}

/* Keeps the pages that have keys, and gives the operations for the next pages of the same shards.
 */
static size_t take_pages(struct walk *self, const Reply *reply, Op ***sequels, struct arena *arena)
{
    size_t count = 0;

    for (size_t i = 0; i < reply->n_results; i++) {
        const Result *result = reply->results[i];
        struct reply_element head = {0};
        Bytes rest = result->value;

        if (!result->more || !reply_next(&rest, &head) || head.number > 0) {
            keep(self, result);
        }
        if (result->more) {
            Op *sequel = arena_copy(arena, self->round[i], sizeof(*sequel));
            sequel->key = arena_copy_bytes(arena, result->next);
            ARENA_APPEND(arena, *sequels, count, sequel);
        }
    }
    return count;
}

static void on_round(void *context, Reply *reply, struct arena *reply_arena)
{
    struct walk *self = context;

    if (reply->status != REPLY__STATUS__DONE) {
        finish(self, reply, reply_arena);
        return;
    }

    struct arena *arena = arena_create();
    Op **sequels = NULL;
    size_t sequel_count = take_pages(self, reply, &sequels, arena);
    Reply outcome = REPLY__INIT;
    if (self->size_bytes > TRANSACTION_MAX_BYTES || *self->gathered_bytes > GATHERED_MAX_BYTES) {
        outcome.status = REPLY__STATUS__BAD_REQUEST;
        outcome.message = "the keys are past the limit of 64 MiB, or of 256 MiB for all clients "
                          "together; use SCAN";
        finish(self, &outcome, arena);
    } else if (sequel_count > 0) {
        ask(self, sequels, sequel_count, arena);
    } else if (self->unasked_count > 0 &&
               !fanout_is_satisfied(self->call, self->results, self->result_count)) {
        ask_further_shards(self, arena);
    } else {
        outcome.status = REPLY__STATUS__DONE;
        outcome.results = self->results;
        outcome.n_results = self->result_count;
        finish(self, &outcome, self->submission.arena);
    }
    arena_release(arena);
}

void walk_start(struct router *router, const struct submission *submission, struct call *call,
                Op **ops, size_t op_count, size_t *gathered_bytes)
{
    enum merge merge = call->command->merge;
    struct walk *self = arena_allocate(submission->arena, sizeof(*self));
    struct arena *arena = arena_create();

    *self = (struct walk){
        .router = router,
        .submission = *submission,
        .call = call,
        .unasked = ops,
        .unasked_count = op_count,
        .round_size = merge == MERGE_ANY || merge == MERGE_PAGES ? 1 : op_count,
        .gathered_bytes = gathered_bytes,
    };
    for (size_t i = 0; i < op_count; i++) {
        ops[i]->flags |= OP__FLAG__PAGED;
    }
    ask_further_shards(self, arena);
    arena_release(arena);
}
