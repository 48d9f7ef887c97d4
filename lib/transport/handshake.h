/* The HELLO handshake: this daemon's identity, and the checks of its peer's. No I/O. */
#ifndef TRANSPORT_HANDSHAKE_H
#define TRANSPORT_HANDSHAKE_H

#include "base/error.h"
#include "cluster/peer.h"
#include "cluster/settings.h"
#include "net/tls_identity.h"

struct handshake {
    const struct settings *settings;
    enum peer_kind role;
    uint64_t process; /* drawn at each start */

    Map *map; /* NULL at first. Only its nodes and identity are kept, not the placements. */
    uint32_t own_node;
    struct arena *arena;
};

enum verdict {
    VERDICT_ACCEPT,
    VERDICT_LATER, /* our map may be behind: hang up, and let the caller dial again */
    VERDICT_REFUSE,
    VERDICT_OTHER_VERSION, /* refuse a daemon with which we have no version in common */
};

struct daemon_name {
    char text[NAME_MAX_BYTES + sizeof(".coordinatord")];
};

void handshake_set_map(struct handshake *self, const Map *map, uint32_t own_node);
void handshake_release(struct handshake *self);

/* This daemon; PEER_NONE while it is not in the map. */
peer_id handshake_own_peer(const struct handshake *self);

/* "n2.workerd" */
struct daemon_name handshake_name(const struct handshake *self, peer_id daemon);

/* Our HELLO to this peer, valid for as long as the settings are. */
Hello handshake_hello(const struct handshake *self, peer_id to);

/* Judges the HELLO on a connection that we accepted. The reason for a refusal reads right in the
 * logs of both sides. */
enum verdict handshake_judge_caller(const struct handshake *self, const Hello *hello,
                                    struct error *reason);

/* Judges the answer from a daemon or a seed that we dialled, all but its versions. */
bool handshake_check_answer(const struct handshake *self, const Hello *hello, peer_id dialled,
                            struct error *reason);

/* Whether a daemon has a version in common with us that the cluster has not left behind. */
bool handshake_check_versions(const struct handshake *self, const Hello *hello,
                              struct error *reason);

/* The daemon of our map that sent this HELLO; PEER_NONE if it is none of them. */
peer_id handshake_sender(const struct handshake *self, const Hello *hello);

/* In these three, `identity` is from the other side's certificate, and NULL without TLS. */

/* Whether the sender of a HELLO, in either direction, may call itself so. Judge this first. */
bool handshake_check_certificate(const Hello *hello, const struct tls_identity *identity,
                                 struct error *reason);

/* Whether a guest asks for a place for its own node. */
bool handshake_check_join(const Join *join, const struct tls_identity *identity,
                          struct error *reason);

/* Whether a seed may still be believed: one that was removed could hand out a map of its own. */
bool handshake_check_seed(const struct handshake *self, const struct tls_identity *identity,
                          struct error *reason);

/* Whether the link between two daemons is opened by the first. */
bool handshake_dials(peer_id from, peer_id to);

/* Where one of a node's daemons listens; empty if the node has no such daemon. */
const char *handshake_address(const Node *node, enum peer_kind role);

/* By this node's configuration, or by the map. */
bool handshake_requires_login(const struct handshake *self);

#endif
