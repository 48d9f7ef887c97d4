/* The names of channels: which carry keyspace events, and which a user may have. */
#ifndef KVD_PUBSUB_CHANNELS_H
#define KVD_PUBSUB_CHANNELS_H

#include "proto/message.h"

#define KEYSPACE_CHANNEL "__keyspace@"
#define KEYEVENT_CHANNEL "__keyevent@"
#define INVALIDATION_CHANNEL "__redis__:invalidate"

bool topic_may_carry_events(TopicKind kind, Bytes name);

/* A user with prefixes has the channels under them, and the patterns that match no others. Such a
 * user may also ask for keyspace events, and gets those of the keys under them. */
bool user_may_subscribe(const User *user, TopicKind kind, Bytes name);
bool user_may_receive(const User *user, Bytes channel, Bytes payload);

#endif
