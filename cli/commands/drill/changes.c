/* The drill's changes to the ring. One is in force at a time. */
#include "cli/commands/drill/changes.h"

#include "base/memory.h"
#include "cli/commands/cluster/admin.h"
#include "cli/commands/cluster/status.h"
#include "client/ask.h"
#include "ring/map.h"

enum {
    CHANGE_ONE_IN = 2,
    WEIGHT_FACTOR = 3,
};

bool changes_prepare(struct changes *self, struct arena *arena, struct error *error)
{
    const struct health *health = status_ask(self->client, arena, error);

    if (health == NULL) {
        return false;
    }
    for (size_t i = 0; health->directory.leader != 0 && i < health->map->n_nodes; i++) {
        const struct node_health *node = &health->nodes[i];

        if (node->up && node->daemons[PEER_COORDINATORD] != DAEMON_DOWN &&
            node->node->state == NODE__STATE__ACTIVE) {
            ARENA_APPEND(arena, self->nodes, self->node_count, node->node);
        }
    }
    return true;
}

/* Returns UNKNOWN if no kvd answered. `epoch` may be NULL. */
static AdminReply__Status ask(const struct changes *self, AdminRequest *request, uint64_t *epoch,
                              struct error *error)
{
    struct arena *arena = arena_create();
    const AdminReply *reply =
        client_ask(self->client, MESSAGE_ADMIN_REQ, request, MESSAGE_ADMIN_REPLY, arena, error);
    AdminReply__Status status = reply != NULL ? reply->status : ADMIN_REPLY__STATUS__UNKNOWN;

    if (reply != NULL) {
        error_set(error, "%s", reply->message);
    }
    if (reply != NULL && epoch != NULL) {
        *epoch = reply->epoch;
    }
    arena_release(arena);
    return status;
}

void changes_make(struct changes *self)
{
    static const AdminRequest__Kind KINDS[] = {
        ADMIN_REQUEST__KIND__NODE_SET,
        ADMIN_REQUEST__KIND__NODE_DRAIN,
        ADMIN_REQUEST__KIND__NODE_REMOVE,
    };

    if (self->node_count == 0 || prng_below(&self->prng, CHANGE_ONE_IN) != 0) {
        return;
    }

    const Node *node = self->nodes[prng_below(&self->prng, self->node_count)];
    AdminRequest request = ADMIN_REQUEST__INIT;
    struct error ignored;

    request.kind = KINDS[prng_below(&self->prng, COUNT_OF(KINDS) - !self->removes_nodes)];
    request.node = node->name;
    request.weight = node->weight * WEIGHT_FACTOR <= WEIGHT_MAX ? node->weight * WEIGHT_FACTOR : 1;

    /* Even a refusal may be that of a repeat, so each attempt is undone. */
    self->changed = node;
    self->kind = request.kind;
    self->count += ask(self, &request, NULL, &ignored) == ADMIN_REPLY__STATUS__DONE;
}

static enum admin_progress is_back(const struct health *health, const char *name,
                                   struct error *news)
{
    error_set(news, "it has not joined again");
    return map_node_named(health->map, name) != NULL ? ADMIN_REACHED : ADMIN_HELD_UP;
}

static bool restore(const struct changes *self, const Node *node, struct error *error)
{
    AdminRequest request = ADMIN_REQUEST__INIT;
    uint64_t epoch = 0;

    request.node = node->name;
    request.force = true;
    request.kind = ADMIN_REQUEST__KIND__NODE_ADD;
    if (self->kind == ADMIN_REQUEST__KIND__NODE_REMOVE &&
        (ask(self, &request, &epoch, error) != ADMIN_REPLY__STATUS__DONE ||
         !admin_await(self->client, epoch, is_back, node->name, error))) {
        return false;
    }

    /* A node that joins afresh brings the settings of its file, which may be out of date. */
    request.kind = self->kind == ADMIN_REQUEST__KIND__NODE_DRAIN ? ADMIN_REQUEST__KIND__NODE_RESUME
                                                                 : ADMIN_REQUEST__KIND__NODE_SET;
    request.weight = node->weight;
    request.zone = node->zone;
    request.no_zone = *node->zone == '\0';
    request.coordinator_off = *node->coordinator_address == '\0';
    return ask(self, &request, NULL, error) == ADMIN_REPLY__STATUS__DONE;
}

bool changes_undo(struct changes *self, struct error *error)
{
    if (self->changed != NULL && !restore(self, self->changed, error)) {
        return error_wrap(error, "the drill could not undo its change to %s (weight %u, active)",
                          self->changed->name, self->changed->weight);
    }
    self->changed = NULL;
    return true;
}
