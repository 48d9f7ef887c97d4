/* Who listens to which names. */
#include "feed/topics.h"

#include "base/checksum.h"
#include "base/memory.h"
#include "base/units.h"
#include "command/glob.h"

enum {
    /* Each with its slots in a table, and the allocator's share. */
    TOPIC_BYTES = sizeof(struct topic) + 64,
    SUBSCRIPTION_BYTES = sizeof(struct subscription) + 64,

    /* See glob_compile(). */
    GLOB_BYTES = 4 * KIB,
    GLOB_BYTES_PER_BYTE = 32,

    WORK_OF_PATTERN = 32, /* that is passed over */
};

void topics_init(struct topics *self, bool are_patterns, uint64_t seed)
{
    *self = (struct topics){.are_patterns = are_patterns, .seed = seed};
    TAILQ_INIT(&self->all);
}

struct topic *topics_find(const struct topics *self, Bytes name)
{
    struct topic *each =
        self->count > 0 ? table_get(&self->by_hash, hash_bytes(name, self->seed)) : NULL;

    while (each != NULL && !bytes_equal(each->name, name)) {
        each = each->next_of_hash;
    }
    return each;
}

struct subscription *topics_find_subscription(const struct topics *self,
                                              const struct subscriptions *of_owner, Bytes name)
{
    const struct topic *topic = topics_find(self, name);

    return topic != NULL ? table_get(&of_owner->by_topic, topic->id) : NULL;
}

static size_t size_of_topic(const struct topics *self, Bytes name)
{
    return TOPIC_BYTES + name.len +
           (self->are_patterns ? GLOB_BYTES + GLOB_BYTES_PER_BYTE * name.len : 0);
}

size_t topics_size_of(const struct topics *self, Bytes name)
{
    return SUBSCRIPTION_BYTES + (topics_find(self, name) == NULL ? size_of_topic(self, name) : 0);
}

static struct topic *add_topic(struct topics *self, Bytes name)
{
    struct topic *topic = memory_allocate(sizeof(*topic) + name.len);
    uint64_t hash = hash_bytes(name, self->seed);

    *topic = (struct topic){
        .name = bytes_of(topic + 1, name.len),
        .id = ++self->last_id,
        .next_of_hash = table_get(&self->by_hash, hash),
    };
    bytes_write(topic->name.data, name);
    if (self->are_patterns) {
        topic->arena = arena_create();
        topic->glob = glob_compile(name, topic->arena);
        topic->literal_bytes = glob_prefix(name).len;
    }

    table_put(&self->by_hash, hash, topic);
    TAILQ_INSERT_TAIL(&self->all, topic, link);
    self->count++;
    self->size_bytes += size_of_topic(self, name);
    return topic;
}

static void remove_topic(struct topics *self, struct topic *topic)
{
    uint64_t hash = hash_bytes(topic->name, self->seed);
    struct topic *first = table_remove(&self->by_hash, hash);
    struct topic **place = &first;

    while (*place != topic) {
        place = &(*place)->next_of_hash;
    }
    *place = topic->next_of_hash;
    if (first != NULL) {
        table_put(&self->by_hash, hash, first);
    }

    TAILQ_REMOVE(&self->all, topic, link);
    self->size_bytes -= size_of_topic(self, topic->name);
    if (--self->count == 0) {
        table_release(&self->by_hash);
    }
    arena_release(topic->arena);
    free(topic);
}

void topics_set_weight(struct subscription *subscription, uint64_t weight)
{
    subscription->topic->weight += weight - subscription->weight;
    subscription->weight = weight;
}

struct subscription *topics_set(struct topics *self, struct subscriptions *of_owner, void *owner,
                                Bytes name, uint64_t weight)
{
    struct topic *topic = topics_find(self, name);

    topic = topic != NULL ? topic : add_topic(self, name);
    struct subscription *subscription = table_get(&of_owner->by_topic, topic->id);
    if (subscription == NULL) {
        subscription = memory_allocate(sizeof(*subscription));
        *subscription = (struct subscription){.topic = topic, .owner = owner};
        LIST_INSERT_HEAD(&topic->subscriptions, subscription, in_topic);
        LIST_INSERT_HEAD(&of_owner->all, subscription, in_owner);
        table_put(&of_owner->by_topic, topic->id, subscription);
        self->size_bytes += SUBSCRIPTION_BYTES;
    }
    topics_set_weight(subscription, weight);
    return subscription;
}

void topics_remove(struct topics *self, struct subscriptions *of_owner,
                   struct subscription *subscription)
{
    struct topic *topic = subscription->topic;

    topics_set_weight(subscription, 0);
    LIST_REMOVE(subscription, in_topic);
    LIST_REMOVE(subscription, in_owner);
    table_remove(&of_owner->by_topic, topic->id);
    self->size_bytes -= SUBSCRIPTION_BYTES;
    free(subscription);

    if (of_owner->by_topic.count == 0) {
        table_release(&of_owner->by_topic);
    }
    if (LIST_EMPTY(&topic->subscriptions)) {
        remove_topic(self, topic);
    }
}

void topics_remove_all(struct topics *self, struct subscriptions *of_owner)
{
    for (struct subscription *each = LIST_FIRST(&of_owner->all), *next; each; each = next) {
        next = LIST_NEXT(each, in_owner);
        topics_remove(self, of_owner, each);
    }
}

struct topic *topics_next_match(const struct topics *self, const struct topic *previous,
                                Bytes channel, uint64_t *work)
{
    struct topic *each = previous != NULL ? TAILQ_NEXT(previous, link) : TAILQ_FIRST(&self->all);

    for (; each != NULL; each = TAILQ_NEXT(each, link)) {
        *work += WORK_OF_PATTERN;
        if (!bytes_start_with(channel, bytes_of(each->name.data, each->literal_bytes))) {
            continue;
        }

        *work += glob_work(each->glob, channel);
        if (glob_matches(each->glob, channel)) {
            break;
        }
    }
    return each;
}
