/* A search in the manner of Wing and Gong, with Lowe's memory of the states that it has reached.
 *
 * Three things keep it small. A read that fits is taken at once. Of the other steps that could be
 * next, it tries only the one that completed first and those that share keys with it: the rest can
 * as well come later. And it goes on from the longest prefix that has strayed least from the order
 * of the replies, so that one early mistake is undone without trying all that could follow it. */
#include "tests/sim/redis/serial_order.h"

#include "base/checksum.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "base/table.h"
#include "base/units.h"

enum {
    /* What a prefix loses in rank for a step that was not the first choice, or had no reply. Each
     * step with a reply gains it 1. */
    DETOUR_COST = 20,

    FEW_UNKNOWN_STEPS = 2,
    GUESSED_ORDERS = 512,
    EARLY_ODDS = 3,
    STEPS_SHOWN = 12,
    WORD_BITS = 64,
};

#define GIVE_UP_BYTES (32 * MIB)
#define GUESS_BYTES (8 * MIB)
#define SEARCH_MAX_BYTES (512 * MIB)
#define NONE SIZE_MAX

/* The beginning of an order. */
struct prefix {
    const struct prefix *parent;
    size_t last_step;
    size_t first_due; /* the first step that it lacks */
    bool has_first_child;
    size_t rank; /* higher for a more promising one */
    uint64_t steps_hash;
    struct model_state state;

    struct prefix *next_waiting;
    const struct prefix *next_alike;
    uint64_t taken[]; /* a bit for each step */
};

struct search {
    const struct model_rules *rules;
    struct arena *arena;
    uint64_t *guesses; /* by step: when it took effect; NULL to go by the replies */

    /* In the order of their completion, so those without a reply are last. */
    struct model_step **steps;
    size_t step_count;
    size_t answered_count;
    size_t *after;   /* by step: a position in `steps`, or NONE */
    bool *is_needed; /* by step: it has a reply, or another step comes only after it */

    struct table reached;
    struct prefix **waiting; /* a stack for each rank */
    size_t top_rank;
    const struct prefix *longest;

    /* For the prefix that is being extended. */
    size_t *open;
    size_t open_count;
    size_t *rivals;
    bool *is_rival;
};

static bool has(const struct prefix *prefix, size_t step)
{
    return (prefix->taken[step / WORD_BITS] >> step % WORD_BITS & 1) != 0;
}

static size_t word_count(const struct search *self)
{
    return self->step_count / WORD_BITS + 1;
}

static size_t prefix_bytes(const struct search *self)
{
    return sizeof(struct prefix) + word_count(self) * sizeof(uint64_t);
}

static bool is_subset(const struct search *self, const struct prefix *a, const struct prefix *b)
{
    for (size_t i = 0; i < word_count(self); i++) {
        if ((a->taken[i] & ~b->taken[i]) != 0) {
            return false;
        }
    }
    return true;
}

static void enqueue(struct search *self, struct prefix *prefix)
{
    prefix->next_waiting = self->waiting[prefix->rank];
    self->waiting[prefix->rank] = prefix;
    self->top_rank = max_u64(self->top_rank, prefix->rank);
}

/* A prefix adds nothing if another has come to the same state with only some of its steps. */
static void add_prefix(struct search *self, struct prefix *prefix)
{
    uint64_t key = prefix->steps_hash + model_state_hash(&prefix->state);

    prefix->next_alike = table_get(&self->reached, key);
    for (const struct prefix *other = prefix->next_alike; other; other = other->next_alike) {
        if (is_subset(self, other, prefix)) {
            return;
        }
    }
    table_put(&self->reached, key, prefix);

    enqueue(self, prefix);
    if (self->longest == NULL || prefix->first_due > self->longest->first_due) {
        self->longest = prefix;
    }
}

static void add_child(struct search *self, const struct prefix *parent, size_t step,
                      const struct model_state *state)
{
    struct prefix *child = arena_copy(self->arena, parent, prefix_bytes(self));
    bool is_answered = step < self->answered_count;

    child->parent = parent;
    child->last_step = step;
    child->state = *state;
    child->taken[step / WORD_BITS] |= (uint64_t)1 << step % WORD_BITS;
    child->has_first_child = false;
    child->rank += is_answered;
    if (self->is_needed[step]) {
        child->steps_hash += hash_bytes(bytes_of(&step, sizeof(step)), 0);
    }
    while (child->first_due < self->answered_count && has(child, child->first_due)) {
        child->first_due++;
    }
    add_prefix(self, child);
}

static struct model_txn begin_txn(const struct search *self, const struct prefix *prefix,
                                  struct model_choices *choices)
{
    return (struct model_txn){.rules = self->rules,
                              .arena = self->arena,
                              .choices = choices,
                              .state = model_state_copy(&prefix->state, self->arena)};
}

enum ways {
    WAY_HARMLESS, /* the first that leaves every key as it is */
    WAY_FIRST,
    WAYS_ALL,
};

/* Returns whether the step fits. It may do so in several ways, as keys expire or not. */
static bool try_step(struct search *self, const struct prefix *prefix, size_t step, enum ways ways)
{
    struct model_choices choices = {0};
    bool fits = false;

    do {
        struct model_txn txn = begin_txn(self, prefix, &choices);
        struct model_reply expected;

        if (model_step_take(self->steps[step], &txn, &expected) &&
            (ways != WAY_HARMLESS ||
             memcmp(txn.state.values, prefix->state.values, sizeof(txn.state.values)) == 0)) {
            add_child(self, prefix, step, &txn.state);
            fits = true;
        }
    } while ((!fits || ways == WAYS_ALL) && model_choices_advance(&choices));
    return fits;
}

static bool is_ready(const struct search *self, const struct prefix *prefix, size_t step)
{
    return self->after[step] == NONE || has(prefix, self->after[step]);
}

/* The steps that real time lets come before the first that is due, and that one. */
static void find_open_steps(struct search *self, const struct prefix *prefix)
{
    uint64_t due = self->steps[prefix->first_due]->completed;

    self->open_count = 0;
    for (size_t step = prefix->first_due; step < self->step_count; step++) {
        self->is_rival[step] = false;
        if (self->steps[step]->invoked <= due && !has(prefix, step)) {
            self->open[self->open_count++] = step;
        }
    }
}

static void add_rival(struct search *self, size_t *count, size_t step)
{
    if (!self->is_rival[step]) {
        self->is_rival[step] = true;
        self->rivals[(*count)++] = step;
    }
}

/* Lists the first step that is due, each that shares a key with a listed one that is ready, and
 * what a listed one waits for. */
static size_t find_rivals(struct search *self, const struct prefix *prefix)
{
    size_t count = 0;

    add_rival(self, &count, prefix->first_due);
    for (size_t i = 0; i < count; i++) {
        size_t rival = self->rivals[i];

        if (!is_ready(self, prefix, rival)) {
            add_rival(self, &count, self->after[rival]);
            continue;
        }
        for (size_t j = 0; j < self->open_count; j++) {
            const struct model_step *other = self->steps[self->open[j]];

            if ((other->keys & self->steps[rival]->keys) != 0 &&
                (other->connection != self->steps[rival]->connection || other->reply == NULL ||
                 self->steps[rival]->reply == NULL)) {
                add_rival(self, &count, self->open[j]);
            }
        }
    }
    return count;
}

static bool take_harmless_read(struct search *self, const struct prefix *prefix)
{
    for (size_t i = 0; i < self->open_count; i++) {
        size_t step = self->open[i];

        if (self->steps[step]->only_reads && is_ready(self, prefix, step) &&
            try_step(self, prefix, step, WAY_HARMLESS)) {
            return true;
        }
    }
    return false;
}

static void sort_rivals_by_guess(struct search *self, size_t count)
{
    for (size_t sorted = 1; sorted < count; sorted++) {
        size_t step = self->rivals[sorted];
        size_t at = sorted;

        for (; at > 0 && self->guesses[self->rivals[at - 1]] > self->guesses[step]; at--) {
            self->rivals[at] = self->rivals[at - 1];
        }
        self->rivals[at] = step;
    }
}

static void take_first_choice(struct search *self, const struct prefix *prefix)
{
    size_t count = find_rivals(self, prefix);

    if (self->guesses != NULL) {
        sort_rivals_by_guess(self, count);
    }
    for (size_t i = 0; i < count; i++) {
        size_t step = self->rivals[i];

        if (step < self->answered_count && is_ready(self, prefix, step) &&
            try_step(self, prefix, step, WAY_FIRST)) {
            return;
        }
    }
}

/* What is added last is looked at first. */
static void take_detours(struct search *self, const struct prefix *prefix)
{
    for (size_t i = find_rivals(self, prefix); i > 0; i--) {
        if (is_ready(self, prefix, self->rivals[i - 1])) {
            try_step(self, prefix, self->rivals[i - 1], WAYS_ALL);
        }
    }
}

/* A prefix comes up twice: for its first choice, and with a lower rank for all the others. */
static void extend(struct search *self, struct prefix *prefix)
{
    find_open_steps(self, prefix);
    if (prefix->has_first_child) {
        take_detours(self, prefix);
    } else if (!take_harmless_read(self, prefix)) {
        take_first_choice(self, prefix);
        prefix->rank -= DETOUR_COST;
        prefix->has_first_child = true;
        enqueue(self, prefix);
    }
}

/* NULL if none is left. */
static struct prefix *take_best(struct search *self)
{
    while (self->top_rank > 0 && self->waiting[self->top_rank] == NULL) {
        self->top_rank--;
    }

    struct prefix *best = self->waiting[self->top_rank];
    if (best != NULL) {
        self->waiting[self->top_rank] = best->next_waiting;
    }
    return best;
}

static int compare_completions(const void *a, const void *b)
{
    const struct model_step *left = *(struct model_step *const *)a;
    const struct model_step *right = *(struct model_step *const *)b;

    if (left->completed != right->completed) {
        return left->completed < right->completed ? -1 : 1;
    }
    if (left->invoked != right->invoked) {
        return left->invoked < right->invoked ? -1 : 1;
    }
    return (int)left->kind - (int)right->kind;
}

static void index_steps(struct search *self)
{
    qsort(self->steps, self->step_count, sizeof(*self->steps), compare_completions);
    for (size_t step = 0; step < self->step_count; step++) {
        const struct model_step *after = self->steps[step]->after;

        self->answered_count += self->steps[step]->reply != NULL;
        self->is_needed[step] = self->steps[step]->reply != NULL;
        self->after[step] = NONE;
        for (size_t i = step; after != NULL && self->after[step] == NONE; i--) {
            INVARIANT(i > 0);
            if (self->steps[i - 1] == after) {
                self->after[step] = i - 1;
                self->is_needed[i - 1] = true;
            }
        }
    }
}

static struct search begin_search(const struct model_rules *rules, struct model_step *const *steps,
                                  size_t count)
{
    struct arena *arena = arena_create();
    struct search self = {
        .rules = rules,
        .arena = arena,
        .steps = arena_copy(arena, steps, count * sizeof(*steps)),
        .step_count = count,
        .after = arena_zeroed(arena, count, sizeof(size_t)),
        .is_needed = arena_zeroed(arena, count, sizeof(bool)),
        .waiting = arena_zeroed(arena, (count + 1) * (DETOUR_COST + 1), sizeof(struct prefix *)),
        .open = arena_zeroed(arena, count, sizeof(size_t)),
        .rivals = arena_zeroed(arena, count, sizeof(size_t)),
        .is_rival = arena_zeroed(arena, count, sizeof(bool)),
    };

    index_steps(&self);

    struct prefix *empty = arena_zeroed(arena, 1, prefix_bytes(&self));
    empty->rank = (count + 1) * DETOUR_COST;
    add_prefix(&self, empty);
    return self;
}

static void describe_step(const struct search *self, size_t step, struct buffer *why)
{
    buffer_print(why, "\n    ");
    model_step_describe(self->steps[step], why);
}

/* The last steps of the prefix that have one of these keys. */
static void describe_end(const struct search *self, const struct prefix *prefix, model_key_set keys,
                         struct buffer *why)
{
    size_t shown[STEPS_SHOWN];
    size_t count = 0;

    for (; prefix->parent != NULL && count < STEPS_SHOWN; prefix = prefix->parent) {
        if ((self->steps[prefix->last_step]->keys & keys) != 0) {
            shown[count++] = prefix->last_step;
        }
    }
    while (count > 0) {
        describe_step(self, shown[--count], why);
    }
}

static void explain(struct search *self, struct buffer *why)
{
    const struct prefix *longest = self->longest;
    const struct model_step *due = self->steps[longest->first_due];
    struct model_choices choices = {0};
    struct model_txn txn = begin_txn(self, longest, &choices);
    struct model_reply expected;

    buffer_print(why, "no order explains");
    describe_step(self, longest->first_due, why);
    buffer_print(why, "\n  The order that came furthest did this last to its keys:");
    describe_end(self, longest, due->keys, why);

    model_step_take(due, &txn, &expected);
    buffer_print(why, "\n  after which the model replies ");
    model_reply_describe(&expected, why);

    buffer_print(why, "\n  These could also have come before it:");
    find_open_steps(self, longest);
    for (size_t i = 1; i < self->open_count; i++) {
        if ((self->steps[self->open[i]]->keys & due->keys) != 0) {
            describe_step(self, self->open[i], why);
        }
    }
}

/* Returns false if memory ran out before it had found an order, or had tried them all. */
static bool run(struct search *self, size_t max_bytes)
{
    struct prefix *prefix = take_best(self);

    while (prefix != NULL && self->longest->first_due < self->answered_count) {
        if (arena_size(self->arena) >= max_bytes) {
            return false;
        }
        extend(self, prefix);
        prefix = take_best(self);
    }
    return true;
}

static void end_search(struct search *self)
{
    table_release(&self->reached);
    arena_release(self->arena);
}

/* A write whose reply was long delayed misleads the order of the replies, and the mistake may show
 * too late to be undone. So short searches start afresh, each with the guess that some
 * connections' steps took effect as soon as they were sent. */
static bool finds_order_by_guessing(const struct search *first)
{
    bool is_found = false;

    for (uint64_t round = 1; round <= GUESSED_ORDERS && !is_found; round++) {
        struct search self = begin_search(first->rules, first->steps, first->step_count);

        self.guesses = arena_zeroed(self.arena, self.step_count, sizeof(*self.guesses));
        for (size_t i = 0; i < self.step_count; i++) {
            const struct model_step *step = self.steps[i];
            uint64_t draw =
                hash_bytes(bytes_of(&step->connection, sizeof(step->connection)), round);
            self.guesses[i] = draw % EARLY_ODDS == 0 ? step->invoked : step->completed;
        }
        run(&self, GUESS_BYTES);
        is_found = self.longest->first_due == self.answered_count;
        end_search(&self);
    }
    return is_found;
}

enum serial_order_verdict serial_order_search(const struct model_rules *rules,
                                              struct model_step *const *steps, size_t step_count,
                                              struct buffer *why)
{
    if (step_count == 0) {
        return SERIAL_ORDER_FOUND;
    }

    struct search self = begin_search(rules, steps, step_count);
    bool may_give_up = step_count - self.answered_count > FEW_UNKNOWN_STEPS;
    bool has_ended = run(&self, may_give_up ? GIVE_UP_BYTES : SEARCH_MAX_BYTES);

    enum serial_order_verdict verdict = SERIAL_ORDER_NONE;
    if (self.longest->first_due == self.answered_count ||
        (!has_ended && !may_give_up && finds_order_by_guessing(&self))) {
        verdict = SERIAL_ORDER_FOUND;
    } else if (!has_ended && may_give_up) {
        verdict = SERIAL_ORDER_UNDECIDED;
    } else {
        buffer_print(why, "%s", has_ended ? "" : "as far as the search had memory for, ");
        explain(&self, why);
    }
    end_search(&self);
    return verdict;
}
