/* All that a daemon's logic knows of the world, other than its disk (engine/disk.h).
 *
 * lib/daemon implements it with sockets and real clocks, and tests/sim with a seed. Everything here
 * runs on one thread, and no call into the host calls back into the logic. */
#ifndef CLUSTER_HOST_H
#define CLUSTER_HOST_H

#include "access/credentials.h"
#include "base/durations.h"
#include "base/process_usage.h"
#include "cluster/counters.h"
#include "cluster/peer.h"
#include "cluster/settings.h"

/* Writes to disk, each with a crash point before and after it. */
enum step {
    STEP_JOURNAL_WRITE,    /* a request within one shard, or a new map */
    STEP_JOURNAL_VOTE,     /* workerd */
    STEP_JOURNAL_OUTCOME,  /* workerd */
    STEP_JOURNAL_FORGET,   /* workerd */
    STEP_JOURNAL_START,    /* coordinatord: START-2PC */
    STEP_JOURNAL_DECISION, /* coordinatord */
    STEP_JOURNAL_END,      /* coordinatord */
    STEP_JOURNAL_SNAPSHOT, /* the switch to a snapshot that has arrived */
    STEP_CHECKPOINT,
    STEP_MIGRATION,        /* of the store to a later format */
    STEP_MIGRATION_COMMIT, /* within that, the change of its file `identity` */
    STEP_COUNT,
};

enum moment {
    MOMENT_BEFORE,
    MOMENT_AFTER,
};

/* Of client_memory_bytes. What a client holds that has stopped reading does not count as used: it
 * is closed as soon as that memory is needed. */
struct client_memory {
    size_t limit_bytes;
    size_t used_bytes;
};

enum {
    CLIENT_ADDRESS_BYTES = 56 /* enough for [IPv6]:port */
};

/* The two ends of a client's connection, in numbers. An address is empty if it is not known. */
struct client_socket {
    char address[CLIENT_ADDRESS_BYTES];
    char local_address[CLIENT_ADDRESS_BYTES];
    uint16_t local_port;
    int descriptor;
};

struct host {
    /* Packs the message at once; it leaves when the turn ends. It may be lost, for instance if the
     * link is down or far behind, and between daemons also late, overtaken or delivered twice. A
     * daemon may send to itself. A seed is dialled when first sent to, and dropped when idle. */
    void (*send)(struct host *self, peer_id to, enum message_type type, const void *message);

    /* Bytes sent to this peer that the network has not yet taken. */
    size_t (*backlog)(struct host *self, peer_id peer);

    /* Tells the host who the daemons are; it keeps a link to each, and refuses all others. Until
     * the first call there are only seeds, guests and clients. The host copies what it needs. */
    void (*connect)(struct host *self, const Map *map, uint32_t own_node);

    /* Sets the cause and the detail for the link to `failure->to`, as far as they are known. NULL
     * in a host that never knows. */
    void (*explain_link)(struct host *self, LinkFailure *failure, struct arena *arena);

    /* For clients: raw bytes to one that speaks RESP; holding back its input; and closing the
     * connection once its output has gone. `link_changed` reports every close, this one too. */
    void (*write)(struct host *self, peer_id client, Bytes bytes);
    void (*set_reading)(struct host *self, peer_id client, bool reading);
    void (*close)(struct host *self, peer_id client);

    /* NULL in a host that has no such limit. */
    struct client_memory (*client_memory)(struct host *self);

    /* Both NULL in a host without real sockets and a process of its own. */
    void (*client_socket)(struct host *self, peer_id client, struct client_socket *out);
    struct process_usage (*process_usage)(struct host *self);

    /* For logins, and called only if there are users or a login is required. Whether the client has
     * shown a valid client certificate; lifting or restoring the limits on one that has not logged
     * in; and a check off the event loop, as transport/password_checker.h describes. */
    bool (*certificate)(struct host *self, peer_id client, struct client_certificate *out);
    void (*set_logged_in)(struct host *self, peer_id client, bool logged_in);
    bool (*check_password)(struct host *self, const struct password_check *check);

    /* CLOCK_BOOTTIME, read afresh; the wall clock; and numbers that differ at each start. */
    uint64_t (*now_us)(struct host *self);
    uint64_t (*wall_us)(struct host *self);
    uint64_t (*random)(struct host *self);

    /* Kills the daemon if this crash point is armed. */
    void (*reach)(struct host *self, enum step step, enum moment moment);

    /* For kvd, which has no disk: a packed map, kept if possible. Empty if none is there. */
    void (*save_map)(struct host *self, Bytes map);
    Bytes (*load_map)(struct host *self, struct arena *arena);

    struct script_engine *scripts; /* the logic's own, for all its parts; NULL if it runs none */

    Expiry *expiry;           /* NULL without TLS */
    const char *page_address; /* NULL unless others can open a status page here */
    size_t max_clients;       /* 0 in a host that has no such limit */
    uint64_t counters[COUNTER_COUNT];
    struct durations latencies[LATENCY_COUNT];
};

struct envelope {
    peer_id from; /* one of the message's permitted senders */
    enum message_type type;
    void *body;          /* unpacked but not validated; the receiver may change it */
    size_t size_bytes;   /* when packed */
    struct arena *arena; /* holds this body alone; retain it to keep the body */
};

struct cluster_view;

/* A daemon, as its host sees it. A turn is any number of events and then one end_turn(). */
struct logic {
    /* A HELLO comes only from a daemon or a seed that was refused for its versions. */
    void (*receive)(struct logic *self, const struct envelope *envelope);

    /* A link completed its handshake, or ended. For clients, only the end is reported. */
    void (*link_changed)(struct logic *self, peer_id peer, bool up);

    /* kvd only: the next bytes from a client whose first byte was not that of a frame. They are
     * valid during the call. Empty: the client will send no more, and is to be closed once it has
     * its replies. */
    void (*receive_bytes)(struct logic *self, peer_id client, Bytes bytes);

    /* Does what is due. The host must start another turn by the time returned, when the disk makes
     * progress, and when a backlog of over HOST_BACKLOG_BYTES falls below that. */
    uint64_t (*end_turn)(struct logic *self);

    /* Asks for an orderly stop. Called after each further turn until it returns true. */
    bool (*stop)(struct logic *self);

    /* Frees everything, and sends and stores nothing. */
    void (*destroy)(struct logic *self);

    /* For the metrics: what the daemon would answer to STATUS-REQ, valid until its next event, and
     * what it knows of the others. */
    DaemonReport *(*report)(struct logic *self, struct arena *arena);
    const struct cluster_view *(*cluster)(struct logic *self);
};

/* Senders that can wait do so while a peer's backlog is above this. */
#define HOST_BACKLOG_BYTES (2 * MIB)

#endif
