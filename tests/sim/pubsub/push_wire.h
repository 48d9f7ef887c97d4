/* A RESP3 connection that tells replies from pushes. Both count from when kvd writes them. */
#ifndef SIM_PUBSUB_PUSH_WIRE_H
#define SIM_PUBSUB_PUSH_WIRE_H

#include "tests/sim/world.h"

struct resp_value {
    char type;
    int64_t number; /* an integer, or the count of `items` */
    const char *text;
    struct resp_value *items;
};

struct push_wire;

typedef void resp_listener(struct push_wire *wire, void *context, const struct resp_value *value);

/* Read the first part. It lives in the arena. */
struct push_wire {
    unsigned number;
    bool is_open;
    size_t awaited_count; /* replies */

    const struct world *world;
    struct arena *arena;
    peer_id stream;
    resp_listener *on_push;
    void *context;
    struct awaited *first;
    struct awaited **end;
    struct buffer unsent;
};

struct push_wire *push_wire_dial(const struct world *world, unsigned node, struct arena *arena,
                                 resp_listener *on_push, void *context);
void push_wire_close(struct push_wire *self);

/* An inline command, which waits for the flush. The listener may be NULL. That of a SUBSCRIBE of
 * one name gets the push that confirms it. */
__attribute__((format(printf, 4, 5))) void push_wire_add(struct push_wire *self,
                                                         resp_listener *listener, void *context,
                                                         const char *format, ...);
void push_wire_flush(struct push_wire *self);

static inline bool resp_value_starts(const struct resp_value *value, char type, const char *text)
{
    return value->type == type && strncmp(value->text, text, strlen(text)) == 0;
}

#endif
