/* The model's keys, their expiry, and those who watch them. */
#include "tests/sim/redis/model_store.h"

#include "base/checksum.h"
#include "base/invariant.h"

enum {
    CHOICES_MAX = 64
};

/* `key_count` if it has none. */
static unsigned number_of(const struct model_rules *rules, Bytes key)
{
    unsigned number = 0;

    while (number < rules->key_count && !bytes_equal(rules->keys[number], key)) {
        number++;
    }
    return number;
}

unsigned model_add_key(struct model_rules *rules, Bytes key)
{
    unsigned number = number_of(rules, key);

    if (number == rules->key_count) {
        INVARIANT(number < MODEL_KEYS_MAX);
        rules->keys[rules->key_count++] = key;
    }
    return number;
}

static unsigned place_of(const struct model_txn *self, Bytes key)
{
    unsigned number = number_of(self->rules, key);

    INVARIANT(number < self->rules->key_count);
    return model_place(self->database, number);
}

struct model_state model_state_copy(const struct model_state *self, struct arena *arena)
{
    struct model_state copy = *self;

    copy.observers = NULL;
    copy.observer_count = 0;
    for (size_t i = 0; i < self->observer_count; i++) {
        ARENA_APPEND(arena, copy.observers, copy.observer_count, self->observers[i]);
    }
    return copy;
}

uint64_t model_state_hash(const struct model_state *self)
{
    uint64_t hash = 0;

    for (size_t i = 0; i < MODEL_PLACES; i++) {
        hash += self->values[i] != NULL ? self->values[i]->hash : 0;
    }
    for (size_t i = 0; i < self->observer_count; i++) {
        const struct model_observer *it = &self->observers[i];
        uint64_t facts[] = {it->watched, it->watches_absent_key, it->is_dirty, it->seen_present,
                            it->seen_absent};

        hash += hash_bytes(bytes_of(facts, sizeof(facts)), it->id);
    }
    return hash;
}

bool model_choose(struct model_txn *self)
{
    INVARIANT(self->choices->asked < CHOICES_MAX);
    return (self->choices->answers >> self->choices->asked++ & 1) != 0;
}

/* The last "no" becomes a "yes", and all after it is asked afresh. */
bool model_choices_advance(struct model_choices *self)
{
    while (self->asked > 0) {
        uint64_t bit = (uint64_t)1 << --self->asked;

        self->answers ^= bit;
        if ((self->answers & bit) != 0) {
            self->asked = 0;
            return true;
        }
    }
    return false;
}

static void store(struct model_txn *self, unsigned place, const struct model_value *value)
{
    struct model_value *copy = NULL;

    if (value != NULL) {
        int64_t facts[] = {place, value->type, value->has_expired, value->expiry.earliest_ms,
                           value->expiry.latest_ms};

        copy = arena_copy(self->arena, value, sizeof(*value));
        copy->hash = hash_bytes(value->text, hash_bytes(bytes_of(facts, sizeof(facts)), 0));
        copy->hash = hash_bytes(value->state, copy->hash);
        for (size_t i = 0; i < value->count; i++) {
            const struct model_element *element = &value->elements[i];

            copy->hash = hash_bytes(element->name, copy->hash + (uint64_t)element->number);
            copy->hash = hash_bytes(element->value, copy->hash);
        }
    }

    const struct model_value *old = self->state.values[place];
    self->is_unexpired[place] &= old != NULL && copy != NULL &&
                                 old->expiry.earliest_ms == copy->expiry.earliest_ms &&
                                 old->expiry.latest_ms == copy->expiry.latest_ms;
    self->state.values[place] = copy;

    for (size_t i = 0; i < self->state.observer_count; i++) {
        self->state.observers[i].is_dirty |= (self->state.observers[i].watched >> place & 1) != 0;
    }
}

static bool may_be_before(struct model_time time, struct model_time expiry)
{
    return time.earliest_ms <= expiry.latest_ms;
}

static bool may_be_past(struct model_time time, struct model_time expiry)
{
    return time.latest_ms > expiry.earliest_ms;
}

/* What the transaction has found narrows its time, and so binds it for the other keys. */
static void note_past(struct model_txn *self, struct model_time expiry)
{
    if (self->time.earliest_ms <= expiry.earliest_ms) {
        self->time.earliest_ms = expiry.earliest_ms + 1;
    }
}

static bool is_past(struct model_txn *self, struct model_time expiry)
{
    if (!may_be_before(self->time, expiry) ||
        (may_be_past(self->time, expiry) && model_choose(self))) {
        note_past(self, expiry);
        return true;
    }
    if (self->time.latest_ms > expiry.latest_ms) {
        self->time.latest_ms = expiry.latest_ms;
    }
    return false;
}

const struct model_value *model_get(struct model_txn *self, Bytes key)
{
    unsigned place = place_of(self, key);
    const struct model_value *value = self->state.values[place];

    if (value != NULL && value->has_expired) {
        note_past(self, value->expiry);
        return NULL;
    }
    if (value != NULL && value->expires && !self->is_unexpired[place] &&
        is_past(self, value->expiry)) {
        store(self, place, &(struct model_value){.expiry = value->expiry, .has_expired = true});
        self->written_bytes_max += key.len + MODEL_OVERHEAD_BYTES;
        return NULL;
    }
    self->is_unexpired[place] = value != NULL && value->expires;
    return value;
}

/* A sorted set has two rows with the name. */
void model_count_element(struct model_txn *self, const struct model_element *element)
{
    self->written_bytes_max +=
        2 * (element->name.len + MODEL_ROW_OVERHEAD_BYTES) + element->value.len;
}

void model_put(struct model_txn *self, Bytes key, struct model_value value)
{
    store(self, place_of(self, key), &value);
    self->written_bytes_max += key.len + value.text.len + MODEL_OVERHEAD_BYTES;
    if (value.type != MODEL_STRING) {
        self->written_bytes_max += value.state.len + MODEL_HEAD_OVERHEAD_BYTES;
    }
    for (size_t i = 0; i < value.count; i++) {
        model_count_element(self, &value.elements[i]);
    }
}

bool model_delete(struct model_txn *self, Bytes key)
{
    bool was_there = model_get(self, key) != NULL;

    if (was_there) {
        store(self, place_of(self, key), NULL);
    }
    self->written_bytes_max += key.len + MODEL_OVERHEAD_BYTES;
    return was_there;
}

void model_clear(struct model_txn *self, unsigned database)
{
    for (unsigned number = 0; number < self->rules->key_count; number++) {
        unsigned place = model_place(database, number);

        if (self->state.values[place] != NULL && !self->state.values[place]->has_expired) {
            store(self, place, NULL);
        }
        self->state.values[place] = NULL;
    }
}

void model_swap(struct model_txn *self)
{
    self->has_swapped = true;
    for (unsigned number = 0; number < self->rules->key_count; number++) {
        const struct model_value *first = self->state.values[model_place(0, number)];

        store(self, model_place(0, number), self->state.values[model_place(1, number)]);
        store(self, model_place(1, number), first);
    }
}

struct model_observer *model_observer(struct model_txn *self, size_t id)
{
    struct model_state *state = &self->state;

    for (size_t i = 0; i < state->observer_count; i++) {
        if (state->observers[i].id == id) {
            return &state->observers[i];
        }
    }
    ARENA_APPEND(self->arena, state->observers, state->observer_count,
                 (struct model_observer){.id = id});
    return &state->observers[state->observer_count - 1];
}

struct model_observer model_end_observer(struct model_txn *self, size_t id)
{
    struct model_observer *place = model_observer(self, id);
    struct model_observer observer = *place;

    *place = self->state.observers[--self->state.observer_count];
    return observer;
}

static void show_walk(const struct model_txn *self, struct model_observer *walk)
{
    for (unsigned number = 0; number < self->rules->key_count; number++) {
        const struct model_value *value = self->state.values[model_place(walk->database, number)];
        bool is_stored = value != NULL && !value->has_expired;

        if (is_stored && (!value->expires || may_be_before(walk->time, value->expiry))) {
            walk->seen_present |= 1U << number;
        }
        if (!is_stored || (value->expires && may_be_past(walk->time, value->expiry))) {
            walk->seen_absent |= 1U << number;
        }
    }
}

void model_show_walks(struct model_txn *self)
{
    for (size_t i = 0; i < self->state.observer_count; i++) {
        if (self->state.observers[i].walks) {
            show_walk(self, &self->state.observers[i]);
        }
    }
}
