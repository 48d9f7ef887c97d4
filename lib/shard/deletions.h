/* The keys that a leader has deleted lately, so that it can tell a key that has stayed absent from
 * one that came and went. About anything earlier it assumes the worst. */
#ifndef SHARD_DELETIONS_H
#define SHARD_DELETIONS_H

#include "proto/message.h"

/* Set `known_after` to the latest version that others may have deleted at, and zero the rest. */
struct deletions {
    uint64_t known_after;
    struct deletion *ring;
    uint64_t count;
};

/* Versions never decrease. */
void deletions_note(struct deletions *self, const Changes *changes, uint64_t version);

bool deletions_may_include(const struct deletions *self, Bytes key, uint64_t after_version);
void deletions_release(struct deletions *self);

#endif
