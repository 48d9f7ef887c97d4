/* For the files that make up commands: how to draw arguments, and add a command to the script.
 *
 * The keys are few, so that clients meet: "{2}A" is one that all share, "{0}N" the hot counter, and
 * "{1}O6" client 6's own. Their capitals keep them apart from the keys of native jobs. */
#ifndef SIM_REDIS_WORKLOAD_DRAW_H
#define SIM_REDIS_WORKLOAD_DRAW_H

#include "tests/sim/redis/redis_workload.h"

struct command_kind {
    void (*make)(struct redis_workload *self, const char *key); /* NULL at the end of a table */
    unsigned usual_weight;
};

/* The commands of one type. A run uses only a few types, or most commands would get WRONGTYPE. */
struct workload_type {
    const struct command_kind *kinds;

    /* Adds the commands that read all of a key of this type, at the end of a run. */
    void (*read_all)(struct redis_workload *self, const char *key);
};

/* On strings, and on keys of any type. Every run has these. */
extern const struct command_kind common_command_kinds[];

/* Lua scripts, which are made of the others. */
extern const struct command_kind script_command_kinds[];

struct redis_workload {
    struct timeline *timeline;
    const struct shape *shape;
    struct arena *arena;

    /* What this run has chosen. */
    struct workload_type *types;
    size_t type_count;
    struct command_kind *kinds;
    size_t kind_count;
    unsigned *command_weights;
    unsigned *script_weights;
    bool crowd_copies; /* what the clients do that only hit the hot counter */

    const char **shared_keys;
    size_t shared_key_count;
    unsigned values_made;

    /* The script that is being made. */
    struct redis_script script;
    unsigned client;
    unsigned database;
    bool may_write;
    bool next_waits;
    bool in_multi;
    bool is_in_script; /* of Lua */
};

bool one_in(struct redis_workload *self, unsigned odds);
unsigned between(struct redis_workload *self, size_t low, size_t high);

/* One of the choices in a text such as "GET|STRLEN". */
const char *one_of(struct redis_workload *self, const char *choices);

const char *any_key(struct redis_workload *self);
const char *own_key(struct redis_workload *self, unsigned client);

/* No two are the same. Half of the small ones are numbers. */
const char *new_value(struct redis_workload *self);

int64_t any_ttl_ms(struct redis_workload *self);
int64_t any_expiry_ms(struct redis_workload *self);

/* Arguments are evaluated in no fixed order, so at most one of them may draw a random number. */
__attribute__((format(printf, 2, 3))) void add(struct redis_workload *self, const char *format,
                                               ...);

/* With two to four of the shared keys. */
void add_with_keys(struct redis_workload *self, const char *name, bool with_values);

#endif
