/* The consumer groups of a stream, their consumers, and the entries that are pending: delivered to
 * a consumer and not yet acknowledged.
 *
 * The structs are copies of rows. Whoever changes one saves it, unless a function says it does. */
#ifndef TYPES_STREAM_GROUP_H
#define TYPES_STREAM_GROUP_H

#include "types/stream.h"

/* Deletions or XSETID have made it impossible to tell how many entries a group has read. */
#define ENTRIES_READ_UNKNOWN UINT64_MAX

struct stream_group {
    struct stream_head *stream;
    Bytes name;

    struct stream_id last_id; /* that was delivered */
    uint64_t entries_read;
    uint64_t consumer_count;
    uint64_t pending_count;
    struct stream_id max_pending_id; /* so far: a new entry is known not to be pending */
};

struct stream_consumer {
    Bytes name;
    uint64_t seen_ms;
    uint64_t pending_count;
    bool exists;
};

struct stream_pending {
    struct stream_id id;
    Bytes consumer;
    uint64_t delivered_ms;
    uint64_t delivery_count;
};

/* If there is none, `out` is a group that has only its stream and its name. */
bool stream_group_find(struct stream_head *stream, Bytes name, struct stream_group *out);
void stream_group_save(struct stream_group *self);

/* These save the group and the stream. */
void stream_group_create(struct stream_group *self);
void stream_group_destroy(struct stream_group *self);

/* Notes that the entry after `last_id` is delivered. */
void stream_group_advance(struct stream_group *self, struct stream_id id);

/* How many entries it has yet to deliver. False if that is not known. */
bool stream_group_lag(const struct stream_group *self, int64_t *out);

struct stream_consumer stream_consumer_find(const struct stream_group *group, Bytes name);
void stream_consumer_save(const struct stream_group *group, struct stream_consumer *self);

/* Creates it if need be, and notes that it was seen now. Saves the group too. */
void stream_consumer_touch(struct stream_group *group, struct stream_consumer *self);

/* With its pending entries. Saves the group. */
void stream_consumer_delete(struct stream_group *group, const struct stream_consumer *self);

/* Walks in the order of names. What a step gives lives in the transaction's arena. */
struct element_cursor stream_groups_begin(const struct stream_head *stream);
bool stream_groups_next(struct stream_head *stream, struct element_cursor *cursor,
                        struct stream_group *out);
struct element_cursor stream_consumers_begin(const struct stream_group *group);
bool stream_consumers_next(struct element_cursor *cursor, struct stream_consumer *out);

bool stream_pending_find(const struct stream_group *group, struct stream_id id,
                         struct stream_pending *out);

/* Makes the entry pending for `owner`, whose name it takes. `old` is how it was pending, or NULL.
 * Saves any other consumer that had it. */
void stream_pending_assign(struct stream_group *group, struct stream_consumer *owner,
                           struct stream_pending pending, const struct stream_pending *old);

/* Saves the consumer that had it, of which any copy is then out of date. */
void stream_pending_remove(struct stream_group *group, const struct stream_pending *pending);

/* Walks the pending entries of one consumer, or of all if `consumer` is NULL. */
struct pending_cursor {
    struct stream_pending pending; /* valid until it moves */

    const struct stream_group *group;
    struct stream_cursor rows;
    bool is_of_consumer;
};

struct pending_cursor pending_cursor_begin(const struct stream_group *group, const Bytes *consumer,
                                           struct stream_range ids, enum direction direction);
bool pending_cursor_next(struct pending_cursor *self);
void pending_cursor_release(struct pending_cursor *self);

#endif
