/* Keeps the replicas of each shard equal. */
#include "workerd/integrity.h"

#include "base/log.h"
#include "base/memory.h"
#include "workerd/scrubber.h"

/* If a hand-over takes longer, an election is no slower. */
#define HAND_OVER_US (250 * MILLISECOND_US)

struct sentence {
    uint64_t member;
    uint64_t membership_index;
    uint64_t latest_us;
    bool journal_differs;
};

struct integrity {
    struct host *host;
    struct groups *groups;
    struct digester *digester;
    struct comparer *comparer;
    struct scrubber *scrubber;

    struct ready_set condemned;
    struct sentence sentences[SHARDS_MAX];
};

struct integrity *integrity_create(const struct settings *settings, struct host *host,
                                   struct groups *groups)
{
    struct integrity *self = memory_zeroed(1, sizeof(*self));

    self->host = host;
    self->groups = groups;
    self->digester = digester_create(host, groups);
    self->comparer = comparer_create(host, groups, self->digester);
    self->scrubber = scrubber_create(settings, host, groups, self->comparer);
    return self;
}

void integrity_destroy(struct integrity *self)
{
    comparer_destroy(self->comparer);
    scrubber_destroy(self->scrubber);
    digester_destroy(self->digester);
    free(self);
}

static void send_report(void *context, peer_id asker, const VerifyReport *report)
{
    struct integrity *self = context;

    self->host->send(self->host, asker, MESSAGE_VERIFY_REPORT, report);
}

/* Among other voters, those that agreed may be no majority, and could not go on without it. */
static bool sentence_holds(const struct sentence *sentence, const struct replica *replica)
{
    return replica != NULL && replica_member(replica) == sentence->member &&
           replica_status(replica)->membership_index == sentence->membership_index;
}

static void on_condemn(struct integrity *self, const Condemnation *condemnation)
{
    struct replica *replica = groups_replica(self->groups, condemnation->shard);
    uint64_t now_us = self->host->now_us(self->host);
    struct sentence sentence = {condemnation->member, condemnation->membership_index,
                                now_us + HAND_OVER_US, condemnation->journal_differs};

    if (!sentence_holds(&sentence, replica) || integrity_is_condemned(self, condemnation->shard)) {
        return;
    }
    self->sentences[condemnation->shard] = sentence;
    ready_set_add(&self->condemned, condemnation->shard);

    if (replica_status(replica)->role == RAFT_LEADER) {
        raft_transfer(replica_raft(replica), condemnation->successor, now_us);
        replica_settle(replica);
    }
}

void integrity_receive(struct integrity *self, const struct envelope *envelope)
{
    switch (envelope->type) {
    case MESSAGE_VERIFY_REQ:
        comparer_start(self->comparer, envelope->body,
                       (struct comparison_client){send_report, self, envelope->from});
        break;
    case MESSAGE_DIGEST_REQ:
        digester_ask(self->digester, envelope->from, envelope->body);
        break;
    case MESSAGE_DIGEST:
        comparer_on_digest(self->comparer, envelope);
        break;
    default:
        on_condemn(self, envelope->body);
        break;
    }
}

bool integrity_is_condemned(const struct integrity *self, uint32_t shard)
{
    return self->condemned.listed[shard];
}

static uint64_t carry_out_sentences(struct integrity *self)
{
    uint16_t shards[SHARDS_MAX];
    size_t count = ready_set_take(&self->condemned, shards);
    uint64_t deadline_us = NEVER;

    for (size_t i = 0; i < count; i++) {
        const struct sentence *sentence = &self->sentences[shards[i]];
        struct replica *replica = groups_replica(self->groups, shards[i]);
        if (!sentence_holds(sentence, replica)) {
            continue;
        }

        if (replica_status(replica)->role == RAFT_LEADER &&
            self->host->now_us(self->host) < sentence->latest_us) {
            ready_set_add(&self->condemned, shards[i]);
            deadline_us = min_u64(deadline_us, sentence->latest_us);
        } else if (sentence->journal_differs) {
            log_error("shard %u: the replica here has applied other entries than the majority: it "
                      "will be set aside",
                      shards[i]);
            self->host->counters[COUNTER_REPLICAS_CONDEMNED]++;
            groups_set_aside(self->groups, replica);
        } else {
            log_error("shard %u: deleting the replica here, which differs from the majority",
                      shards[i]);
            self->host->counters[COUNTER_REPLICAS_CONDEMNED]++;
            groups_retire(self->groups, replica);
        }
    }
    return deadline_us;
}

uint64_t integrity_end_turn(struct integrity *self)
{
    uint64_t deadline_us = carry_out_sentences(self);

    scrubber_tick(self->scrubber);
    deadline_us = min_u64(deadline_us, comparer_end_turn(self->comparer));
    return min_u64(deadline_us, scrubber_deadline_us(self->scrubber));
}
