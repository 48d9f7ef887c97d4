/* The model's data: a few keys, and what one transaction does to them.
 *
 * Nobody outside knows the exact time at which a transaction ran. Where that decides whether a key
 * has expired, the store calls model_choose(), and the search tries both answers. */
#ifndef SIM_REDIS_MODEL_STORE_H
#define SIM_REDIS_MODEL_STORE_H

#include "base/arena.h"

enum {
    MODEL_KEYS_MAX = 32,
    MODEL_DATABASES = 2,
    MODEL_PLACES = MODEL_DATABASES * MODEL_KEYS_MAX, /* a place is a key in a database */

    /* Beside keys and values, kvd may count this much for each argument, write and reply. */
    MODEL_OVERHEAD_BYTES = 16,
    MODEL_HEAD_OVERHEAD_BYTES = 256, /* and this for a collection */
    MODEL_ROW_OVERHEAD_BYTES = 64,   /* and this for each of its rows */
};

/* One bit for each key, by its number. */
typedef uint32_t model_key_set;

/* A moment that is known only to lie between these two, in milliseconds since 1970. */
struct model_time {
    int64_t earliest_ms;
    int64_t latest_ms;
};

#define MODEL_END_OF_TIME_MS (INT64_MAX / 4)

/* What is the same throughout a history. */
struct model_rules {
    size_t value_max_bytes;
    size_t transaction_max_bytes;

    Bytes keys[MODEL_KEYS_MAX];
    unsigned key_count;
};

enum model_type {
    MODEL_STRING,
    MODEL_HASH,
    MODEL_LIST,
    MODEL_SET,
    MODEL_ZSET,
    MODEL_STREAM,
};

/* Each type uses the parts that it needs. */
struct model_element {
    Bytes name;
    Bytes value;
    int64_t number;
};

/* Never changed once it is stored, nor are its elements, so that states can share them. */
struct model_value {
    enum model_type type;
    Bytes text;     /* of a string */
    bool is_edited; /* in part, so that the rest may not have been written again */

    /* Of a collection. Equal collections should have them in the same order: the search takes
     * another order for another state. */
    const struct model_element *elements;
    size_t count;
    Bytes state; /* whatever else the type keeps */

    bool expires;
    struct model_time expiry;

    /* The store sets these. */
    bool has_expired; /* the key is absent, and whoever finds that has a time past `expiry` */
    uint64_t hash;
};

/* A WATCH until its EXEC, or a walk over the shards (KEYS, DBSIZE, SCAN) until its end. */
struct model_observer {
    size_t id;

    uint64_t watched; /* a bit for each place */
    bool watches_absent_key;
    bool is_dirty;

    bool walks;
    unsigned database;
    struct model_time time;
    model_key_set seen_present;
    model_key_set seen_absent;
};

struct model_state {
    const struct model_value *values[MODEL_PLACES]; /* by place; NULL if absent */
    struct model_observer *observers;
    size_t observer_count;
};

/* The answers of model_choose(), the first in the lowest bit. Zeroed, they are the first try. */
struct model_choices {
    uint64_t answers;
    unsigned asked;
};

struct model_txn {
    const struct model_rules *rules;
    struct arena *arena;
    struct model_choices *choices;
    struct model_state state;
    struct model_time time;
    unsigned database; /* of the keys that the functions below are given */

    /* By place: its expiry was found to lie ahead. The times are ranges, so they cannot show it. */
    bool is_unexpired[MODEL_PLACES];

    size_t written_bytes_max; /* by the most generous count */
    bool met_value_limit;
    bool has_hung; /* in a script, which then passes its limit of time */
    bool has_swapped;
};

static inline unsigned model_place(unsigned database, unsigned number)
{
    return database * MODEL_KEYS_MAX + number;
}

/* Gives the key a number, unless it has one. */
unsigned model_add_key(struct model_rules *rules, Bytes key);

/* A copy that a transaction may change. */
struct model_state model_state_copy(const struct model_state *self, struct arena *arena);
uint64_t model_state_hash(const struct model_state *self);

bool model_choose(struct model_txn *self);

/* After a try, sets up the next. False once all have been made. */
bool model_choices_advance(struct model_choices *self);

/* NULL if the key is absent or has expired. */
const struct model_value *model_get(struct model_txn *self, Bytes key);

void model_put(struct model_txn *self, Bytes key, struct model_value value);

/* Adds to `written_bytes_max` what it may take to write or delete the element. */
void model_count_element(struct model_txn *self, const struct model_element *element);

/* Returns whether the key was there. */
bool model_delete(struct model_txn *self, Bytes key);
void model_clear(struct model_txn *self, unsigned database);

/* Of the two databases. Every watch breaks. */
void model_swap(struct model_txn *self);

/* Begins the observer if there is none with this id. The pointer lasts until the next such call. */
struct model_observer *model_observer(struct model_txn *self, size_t id);
struct model_observer model_end_observer(struct model_txn *self, size_t id);

/* Shows the present state to each walk under way. */
void model_show_walks(struct model_txn *self);

#endif
