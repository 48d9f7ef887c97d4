/* CLIENT TRACKING: tells this node's clients when keys that they may have cached change.
 *
 * While any client tracks, the workers send this node every key that changes, and the table of who
 * has read what is here. A key enters it with the reply. If it may have changed since the read
 * began, it is invalidated right after the reply instead. */
#ifndef KVD_PUBSUB_TRACKING_H
#define KVD_PUBSUB_TRACKING_H

#include "cluster/peer.h"
#include "command/command.h"
#include "feed/topics.h"

enum {
    TRACKING_PREFIX_MAX_BYTES = 1024,
    TRACKING_PREFIXES_MAX = 256, /* for one client */
};

enum tracking_flag {
    TRACKING_BCAST = 1 << 0,
    TRACKING_OPTIN = 1 << 1,
    TRACKING_OPTOUT = 1 << 2,
    TRACKING_NOLOOP = 1 << 3,
    TRACKING_CACHING = 1 << 4, /* the next command is an exception to OPTIN or OPTOUT */
    TRACKING_BROKEN_REDIRECT = 1 << 5,
};

/* A client's part, while it tracks. */
struct tracker {
    struct resp_client *client;
    unsigned flags;
    peer_id redirect;           /* or PEER_NONE */
    struct subscriptions names; /* keys, or with BCAST prefixes */

    uint64_t writer;        /* see OpNotes */
    uint64_t piece_began;   /* `sequence` at the start of its latest piece */
    uint64_t flushed_at_us; /* 0 if never */
    struct buffer due;      /* keys to invalidate, rendered */
    size_t due_count;
    LIST_ENTRY(tracker) link;
    SLIST_ENTRY(tracker) due_link;
};

struct tracking {
    LIST_HEAD(, tracker) trackers;
    size_t count;
    struct topics keys;
    struct topics prefixes;
    uint32_t prefixes_of_length[TRACKING_PREFIX_MAX_BYTES + 1];

    bool hears_all;    /* the owner keeps this up to date */
    bool flush_is_due; /* it may set this too, for the next tracking_flush() */
    uint64_t sequence;
    uint64_t flush_sequence;
    struct recent_key *recent; /* NULL while nobody tracks */
};

void tracking_init(struct tracking *self, uint64_t seed);

/* Starts to track, unless the client does. The caller sets the flags. */
struct tracker *tracking_start(struct tracking *self, struct resp_client *client);
void tracking_stop(struct tracking *self, struct resp_client *client);

/* Returns false at the limit of memory. */
bool tracking_add_prefix(struct tracking *self, struct tracker *tracker, Bytes prefix);

/* For a client that tracks: before each piece is sent, after each call's reply is rendered, and
 * after the piece's output is sent. `continues` is for a call of an EXEC that is not its last. */
void tracking_begin_piece(struct tracking *self, struct tracker *tracker, Op *const *ops,
                          size_t op_count, struct arena *arena);
void tracking_note_call(struct tracking *self, const struct call *call, bool has_run,
                        bool continues);
void tracking_end_piece(struct tracking *self, struct tracker *tracker);

/* For a command that is answered without tracking_note_call(). */
void tracking_end_command(struct tracker *tracker);

/* Takes a CHANGED. */
void tracking_invalidate(struct tracking *self, const FeedItem *item);

/* Any key may have changed. */
void tracking_flush(struct tracking *self);

#endif
