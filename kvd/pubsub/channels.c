/* The names of channels. */
#include "kvd/pubsub/channels.h"

#include "access/rights.h"
#include "command/glob.h"

#define COMMON_START "__key"

static bool may_start_with(TopicKind kind, Bytes name, const char *start)
{
    Bytes known = kind == TOPIC_KIND__PATTERN ? glob_prefix(name) : name;

    return bytes_start_with(known, bytes_of_text(start)) ||
           (known.len < name.len && bytes_start_with(bytes_of_text(start), known));
}

bool topic_may_carry_events(TopicKind kind, Bytes name)
{
    return kind != TOPIC_KIND__SHARD_CHANNEL && (may_start_with(kind, name, KEYSPACE_CHANNEL) ||
                                                 may_start_with(kind, name, KEYEVENT_CHANNEL));
}

/* What follows the database in "__keyspace@0__:key". */
static bool find_key(Bytes channel, Bytes *key)
{
    const uint8_t *colon = bytes_start_with(channel, bytes_of_text(KEYSPACE_CHANNEL))
                               ? memchr(channel.data, ':', channel.len)
                               : NULL;

    if (colon != NULL) {
        *key = bytes_of(colon + 1, channel.len - (size_t)(colon + 1 - channel.data));
    }
    return colon != NULL;
}

bool user_may_subscribe(const User *user, TopicKind kind, Bytes name)
{
    Bytes known = kind == TOPIC_KIND__PATTERN ? glob_prefix(name) : name;
    Bytes key;

    if (user_reaches_key(user, known) || bytes_equal(name, bytes_of_text(INVALIDATION_CHANNEL))) {
        return true;
    }
    if (known.len == name.len && find_key(name, &key)) {
        return user_reaches_key(user, key);
    }
    return bytes_start_with(known, bytes_of_text(COMMON_START)) &&
           topic_may_carry_events(kind, name);
}

bool user_may_receive(const User *user, Bytes channel, Bytes payload)
{
    Bytes key;

    if (find_key(channel, &key)) {
        return user_reaches_key(user, key) || user_reaches_key(user, channel);
    }
    return user_reaches_key(user, channel) ||
           (bytes_start_with(channel, bytes_of_text(KEYEVENT_CHANNEL)) &&
            user_reaches_key(user, payload));
}
