/* The HELLO handshake: this daemon's identity, and the checks of its peer's. */
#include "transport/handshake.h"

#include <stdio.h>

#include "proto/version.h"
#include "ring/admission.h"
#include "ring/map.h"
#include "ring/upgrade.h"
#include "transport/handshake_versions.h"

void handshake_set_map(struct handshake *self, const Map *map, uint32_t own_node)
{
    struct arena *arena = arena_create();
    Map without_placements = *map;

    without_placements.n_shards = 0;
    without_placements.directory = NULL;
    self->map = message_copy(&without_placements, arena);
    self->own_node = map_node(map, own_node) != NULL ? own_node : 0;

    arena_release(self->arena);
    self->arena = arena;
}

void handshake_release(struct handshake *self)
{
    arena_release(self->arena);
    self->arena = NULL;
    self->map = NULL;
}

peer_id handshake_own_peer(const struct handshake *self)
{
    return self->own_node != 0 ? peer_of(self->role, self->own_node) : PEER_NONE;
}

bool handshake_requires_login(const struct handshake *self)
{
    const Access *access = self->map != NULL ? self->map->access : NULL;

    return self->settings->login_required || (access != NULL && access->login_required);
}

static struct daemon_name name_of(const char *node_name, enum peer_kind role)
{
    struct daemon_name name;

    snprintf(name.text, sizeof(name.text), "%.*s.%s", NAME_MAX_BYTES, node_name,
             peer_kind_name(role));
    return name;
}

static struct daemon_name own_name(const struct handshake *self)
{
    return name_of(self->settings->node.name, self->role);
}

static struct daemon_name sender_name(const Hello *hello)
{
    return name_of(hello->node_name, (enum peer_kind)hello->role);
}

struct daemon_name handshake_name(const struct handshake *self, peer_id daemon)
{
    return name_of(self->map != NULL ? map_node_name(self->map, peer_node(daemon)) : "?",
                   peer_kind(daemon));
}

const char *handshake_address(const Node *node, enum peer_kind role)
{
    const char *address = role == PEER_KVD       ? node->client_address
                          : role == PEER_WORKERD ? node->worker_address
                                                 : node->coordinator_address;

    return address != NULL ? address : "";
}

bool handshake_dials(peer_id from, peer_id to)
{
    if (peer_kind(to) == PEER_KVD) {
        return false;
    }
    if (peer_kind(from) == peer_kind(to)) {
        return peer_node(from) > peer_node(to);
    }
    return peer_kind(from) != PEER_WORKERD;
}

Hello handshake_hello(const struct handshake *self, peer_id to)
{
    Hello hello = HELLO__INIT;

    if (peer_kind(to) == PEER_CLIENT) {
        hello.protocol_version = PROTOCOL_VERSION;
    } else {
        hello.protocol_version = VERSION_OLDEST;
        hello.newest_version = self->settings->newest_version;
        hello.cluster_version = self->map != NULL ? map_version(self->map) : 0;
    }
    hello.role = (Hello__Role)self->role;
    hello.cluster_name = (char *)self->settings->cluster_name;
    hello.cluster_id = self->map != NULL ? self->map->cluster_id : 0;
    hello.node_name = self->settings->node.name;
    hello.node_id = peer_kind(to) == PEER_SEED ? 0 : self->own_node;
    hello.process = self->process;
    hello.login_required = handshake_requires_login(self);
    hello.address = (char *)handshake_address(&self->settings->node, self->role);

    if (peer_kind(to) == PEER_WORKERD || peer_kind(to) == PEER_COORDINATORD) {
        hello.wanted_role = (Hello__Role)peer_kind(to);
        hello.wanted_node = peer_node(to);
    }
    return hello;
}

static bool check_protocol(const struct handshake *self, const Hello *hello, struct error *reason)
{
    if (hello->role == HELLO__ROLE__CLIENT && hello->protocol_version > PROTOCOL_VERSION) {
        return error_set(reason,
                         "protocol version %u is newer than version %u, which %s speaks; "
                         "upgrade that daemon",
                         hello->protocol_version, PROTOCOL_VERSION, own_name(self).text);
    }
    if (hello->protocol_version == 0) {
        return error_set(reason, "the HELLO names no protocol version");
    }
    if ((unsigned)hello->role > HELLO__ROLE__COORDINATORD) {
        return error_set(reason, "the HELLO names the unknown role %u", (unsigned)hello->role);
    }
    return true;
}

static bool check_cluster(const struct handshake *self, const Hello *hello, struct error *reason)
{
    const char *cluster_name = self->settings->cluster_name;
    bool is_client = hello->role == HELLO__ROLE__CLIENT;
    bool any_name_will_do = is_client && hello->cluster_name[0] == '\0';
    struct daemon_name sender = is_client ? (struct daemon_name){"the client"} : sender_name(hello);

    if (!any_name_will_do && strcmp(hello->cluster_name, cluster_name) != 0) {
        return error_set(reason,
                         "%s belongs to cluster '%.63s', but %s to cluster '%s'; check the "
                         "addresses and the cluster name in the configuration",
                         sender.text, hello->cluster_name, own_name(self).text, cluster_name);
    }
    if (self->map != NULL && hello->cluster_id != 0 && hello->cluster_id != self->map->cluster_id) {
        return error_set(reason,
                         "%s and %s belong to different clusters that are both named '%s' "
                         "(ids %016jx and %016jx); check the addresses and the data directories",
                         sender.text, own_name(self).text, cluster_name,
                         (uintmax_t)hello->cluster_id, (uintmax_t)self->map->cluster_id);
    }
    return true;
}

/* The sender claims to be one of the daemons in our map. */
static bool check_member(const struct handshake *self, const Hello *hello, struct error *reason)
{
    const Node *node = map_node(self->map, hello->node_id);
    struct daemon_name sender = sender_name(hello);

    if (node == NULL) {
        return error_set(reason, "%s is on node %u, which has been removed from the cluster",
                         sender.text, hello->node_id);
    }
    if (strcmp(node->name, hello->node_name) != 0) {
        return error_set(reason,
                         "%s claims node id %u, which belongs to %s; was a data directory "
                         "copied?",
                         sender.text, hello->node_id, node->name);
    }

    const char *address = handshake_address(node, (enum peer_kind)hello->role);
    if (strcmp(address, hello->address) != 0) {
        return error_set(reason,
                         "%s says that it is at %.100s, but the cluster has it at %s; was "
                         "its data directory copied?",
                         sender.text, hello->address, address[0] != '\0' ? address : "no address");
    }
    return true;
}

static bool check_direction(const struct handshake *self, const Hello *hello, struct error *reason)
{
    peer_id caller = peer_of((enum peer_kind)hello->role, hello->node_id);
    bool wants_another = hello->wanted_node != 0 && (hello->wanted_node != self->own_node ||
                                                     (unsigned)hello->wanted_role != self->role);

    if (wants_another || !handshake_dials(caller, handshake_own_peer(self))) {
        return error_set(reason, "%s meant to reach another daemon, but %s listens at that address",
                         sender_name(hello).text, own_name(self).text);
    }
    return true;
}

static bool check_serves_clients(const struct handshake *self, struct error *reason)
{
    const Map *map = self->map;

    if (map != NULL && admission_is_barred(map, self->settings->node.name)) {
        return error_set(reason, "%s has been removed from the cluster; use another node's address",
                         self->settings->node.name);
    }
    return self->role == PEER_KVD ||
           error_set(reason, "%s serves no clients; this node's client address is %s",
                     own_name(self).text, handshake_address(&self->settings->node, PEER_KVD));
}

bool handshake_check_versions(const struct handshake *self, const Hello *hello,
                              struct error *reason)
{
    Hello ours = handshake_hello(self, peer_of(PEER_GUEST, 0));

    return handshake_versions_match(&ours, hello, reason);
}

peer_id handshake_sender(const struct handshake *self, const Hello *hello)
{
    struct error ignored;

    if (self->map == NULL || hello->cluster_id != self->map->cluster_id ||
        !check_member(self, hello, &ignored)) {
        return PEER_NONE;
    }
    return peer_of((enum peer_kind)hello->role, hello->node_id);
}

enum verdict handshake_judge_caller(const struct handshake *self, const Hello *hello,
                                    struct error *reason)
{
    if (!check_protocol(self, hello, reason) || !check_cluster(self, hello, reason)) {
        return VERDICT_REFUSE;
    }
    if (hello->role == HELLO__ROLE__CLIENT) {
        return check_serves_clients(self, reason) ? VERDICT_ACCEPT : VERDICT_REFUSE;
    }
    if (!handshake_check_versions(self, hello, reason)) {
        return VERDICT_OTHER_VERSION;
    }
    if (hello->node_id == 0) {
        return VERDICT_ACCEPT;
    }
    if (self->own_node == 0 || hello->node_id > self->map->last_node_id) {
        return VERDICT_LATER;
    }
    return check_member(self, hello, reason) && check_direction(self, hello, reason)
               ? VERDICT_ACCEPT
               : VERDICT_REFUSE;
}

bool handshake_check_answer(const struct handshake *self, const Hello *hello, peer_id dialled,
                            struct error *reason)
{
    if (!check_protocol(self, hello, reason) || !check_cluster(self, hello, reason)) {
        return false;
    }
    if (peer_kind(dialled) == PEER_SEED) {
        return hello->role != HELLO__ROLE__CLIENT || error_set(reason, "the seed is not a daemon");
    }
    if (peer_of((enum peer_kind)hello->role, hello->node_id) != dialled) {
        return error_set(reason, "%s dialled %s, but reached %s", own_name(self).text,
                         handshake_name(self, dialled).text, sender_name(hello).text);
    }
    return check_member(self, hello, reason);
}

static bool check_holder(const char *node_name, const struct tls_identity *identity,
                         struct error *reason)
{
    if (identity->holder != TLS_NODE) {
        return error_set(reason, "a daemon of %.63s must show a node's certificate, but showed %s",
                         node_name, identity->holder == TLS_CLIENT ? "a client's" : "none");
    }
    return strcmp(identity->name, node_name) == 0 ||
           error_set(reason, "a daemon calls itself %.63s, but has the certificate of %s",
                     node_name, identity->name);
}

/* TLS itself has compared the certificate's cluster with ours. */
bool handshake_check_certificate(const Hello *hello, const struct tls_identity *identity,
                                 struct error *reason)
{
    return identity == NULL || hello->role == HELLO__ROLE__CLIENT ||
           check_holder(hello->node_name, identity, reason);
}

bool handshake_check_join(const Join *join, const struct tls_identity *identity,
                          struct error *reason)
{
    return identity == NULL ||
           check_holder(join->node != NULL ? join->node->name : "", identity, reason);
}

bool handshake_check_seed(const struct handshake *self, const struct tls_identity *identity,
                          struct error *reason)
{
    if (identity == NULL || self->map == NULL ||
        !admission_has_shut_out(self->map, identity->name) ||
        strcmp(identity->name, self->settings->node.name) == 0) {
        return true;
    }
    return error_set(reason, "%s has been removed from the cluster; take it out of `seeds`",
                     identity->name);
}
