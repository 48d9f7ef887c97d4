/* Who listens to which names: channels, patterns, tracked keys or their prefixes. */
#ifndef FEED_TOPICS_H
#define FEED_TOPICS_H

#include <sys/queue.h>

#include "base/arena.h"
#include "base/table.h"

/* A name that has at least one subscription. */
struct topic {
    Bytes name;
    uint64_t weight; /* the sum of its subscriptions' */
    LIST_HEAD(, subscription) subscriptions;
    TAILQ_ENTRY(topic) link;

    uint64_t id;
    struct topic *next_of_hash;
    struct glob *glob; /* of a pattern, in the arena */
    struct arena *arena;
    size_t literal_bytes; /* of a pattern: every match starts with these */
};

struct subscription {
    struct topic *topic;
    void *owner;
    uint64_t weight; /* how many subscribers it stands for: see topics_set() */
    bool is_active;  /* for the owner's use */
    LIST_ENTRY(subscription) in_topic;
    LIST_ENTRY(subscription) in_owner;
};

/* One owner's subscriptions in one `struct topics`, the newest first. A zeroed struct has none. */
struct subscriptions {
    LIST_HEAD(, subscription) all;
    struct table by_topic;
};

struct topics {
    TAILQ_HEAD(, topic) all; /* the oldest first */
    struct table by_hash;
    size_t count;
    size_t size_bytes; /* about what it and its subscriptions take */

    bool are_patterns;
    uint64_t seed;
    uint64_t last_id;
};

/* The seed is random, so that nobody can choose names that collide. */
void topics_init(struct topics *self, bool are_patterns, uint64_t seed);

/* Both return NULL if there is none. */
struct topic *topics_find(const struct topics *self, Bytes name);
struct subscription *topics_find_subscription(const struct topics *self,
                                              const struct subscriptions *of_owner, Bytes name);

/* The most that one more subscription to this name adds to `size_bytes`. */
size_t topics_size_of(const struct topics *self, Bytes name);

/* Adds the owner's subscription unless it is there, and sets its weight. */
struct subscription *topics_set(struct topics *self, struct subscriptions *of_owner, void *owner,
                                Bytes name, uint64_t weight);
void topics_set_weight(struct subscription *subscription, uint64_t weight);

/* A topic goes with its last subscription. With none left, neither struct holds memory. */
void topics_remove(struct topics *self, struct subscriptions *of_owner,
                   struct subscription *subscription);
void topics_remove_all(struct topics *self, struct subscriptions *of_owner);

/* The first pattern after `previous`, or with NULL of all, that matches. Adds its steps to `work`.
 */
struct topic *topics_next_match(const struct topics *self, const struct topic *previous,
                                Bytes channel, uint64_t *work);

#endif
