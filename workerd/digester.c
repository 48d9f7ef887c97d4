/* Answers a leader's DIGEST-REQ. */
#include "workerd/digester.h"

#include "base/memory.h"
#include "replica/digest.h"

struct order {
    struct arena *arena; /* holds this and the request */
    peer_id asker;
    const DigestReq *request;
};

struct digester {
    struct host *host;
    struct groups *groups;
    struct order *orders[SHARDS_MAX];
};

struct digester *digester_create(struct host *host, struct groups *groups)
{
    struct digester *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->groups = groups;
    return self;
}

static void drop_order(struct digester *self, uint32_t shard)
{
    if (self->orders[shard] != NULL) {
        arena_release(self->orders[shard]->arena);
        self->orders[shard] = NULL;
    }
}

void digester_destroy(struct digester *self)
{
    for (uint32_t shard = 0; shard < SHARDS_MAX; shard++) {
        drop_order(self, shard);
    }
    free(self);
}

static void decline(struct digester *self, peer_id asker, const DigestReq *request,
                    Digest__State state)
{
    Digest digest = DIGEST__INIT;

    digest.call = request->call;
    digest.member = request->member;
    digest.state = state;
    self->host->send(self->host, asker, MESSAGE_DIGEST, &digest);
}

static void on_index_reached(void *context, const struct replica *replica)
{
    struct digester *self = context;
    const struct order *order = self->orders[replica_group(replica)];
    const Applied *applied = replica_applied(replica);

    if (applied->index == order->request->index) {
        struct view view = replica_view(replica);
        Digest *digest = digest_take(&view, applied, order->request->from, order->arena);
        digest->call = order->request->call;
        digest->member = order->request->member;
        self->host->send(self->host, order->asker, MESSAGE_DIGEST, digest);
    } else {
        decline(self, order->asker, order->request, DIGEST__STATE__PASSED);
    }
    drop_order(self, replica_group(replica));
}

void digester_ask(struct digester *self, peer_id asker, const DigestReq *request)
{
    struct replica *replica = groups_replica(self->groups, request->shard);

    if (replica == NULL || replica_member(replica) != request->member ||
        !row_position_is_valid(request->from)) {
        decline(self, asker, request, DIGEST__STATE__ABSENT);
        return;
    }

    struct arena *arena = arena_create();
    struct order order = {arena, asker, message_copy(request, arena)};

    drop_order(self, request->shard);
    self->orders[request->shard] = arena_copy(arena, &order, sizeof(order));
    replica_watch(replica, request->index, on_index_reached, self);
}
