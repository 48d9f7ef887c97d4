/* The logic of coordinatord: hands each message to the transactions or to the directory. */
#include "coordinatord/service.h"

#include "base/memory.h"
#include "coordinatord/directory.h"
#include "coordinatord/founding.h"
#include "coordinatord/transactions.h"
#include "replica/groups.h"

/* A coordinator's rows cancel out, so its checkpoints cost little and its journal can stay short.
 */
#define CHECKPOINT_MAX_BYTES (4 * MIB)

struct service {
    struct logic logic;
    struct settings storage_settings;
    struct host *host;
    struct groups *groups;
    struct founding *founding; /* NULL unless this daemon is to found the cluster */
    struct directory *directory;
    struct survey *survey; /* NULL until the status page is first looked at */

    struct txn_journal journal;
    struct coordinator *coordinator;
    struct transactions *transactions;
};

static void start_serving(void *context, struct replica *replica)
{
    directory_start_leading(((struct service *)context)->directory, replica);
}

static void stop_serving(void *context, struct replica *replica)
{
    (void)replica;
    directory_stop_leading(((struct service *)context)->directory);
}

static void advance(void *context, struct replica *replica)
{
    (void)replica;
    directory_advance(((struct service *)context)->directory);
}

static const struct cluster_view *cluster_view_of(struct logic *logic)
{
    return groups_cluster_view(((struct service *)logic)->groups);
}

static DaemonReport *make_report(struct logic *logic, struct arena *arena)
{
    struct service *self = (struct service *)logic;
    const uint64_t *counters = self->host->counters;
    DaemonReport *report = groups_report(self->groups, arena);

    coordinator_report(self->coordinator, report, arena);
    report->commits = counters[COUNTER_COMMITS];
    for (enum counter each = COUNTER_ABORTS_FAILED; each <= COUNTER_ABORTS_REPEATED; each++) {
        report->aborts += counters[each];
    }
    return report;
}

void coordinator_service_survey(struct logic *logic, survey_callback *callback, void *context)
{
    struct service *self = (struct service *)logic;

    if (self->survey == NULL) {
        self->survey =
            survey_create(self->host, groups_cluster_view(self->groups), callback, context);
    }
    survey_ask(self->survey, PEER_NONE, 0);
}

static void receive(struct logic *logic, const struct envelope *envelope)
{
    struct service *self = (struct service *)logic;

    switch (envelope->type) {
    case MESSAGE_REQUEST:
        transactions_on_request(self->transactions, envelope);
        break;
    case MESSAGE_VOTE_COMMIT:
    case MESSAGE_VOTE_ABORT:
    case MESSAGE_DECISION:
    case MESSAGE_ACK:
        coordinator_receive(self->coordinator, envelope);
        break;
    case MESSAGE_STATUS_REQ:
        survey_answer(self->host, envelope, make_report(logic, envelope->arena));
        break;
    case MESSAGE_DAEMON_REPORT:
        groups_receive(self->groups, envelope);
        if (self->survey != NULL) {
            survey_on_report(self->survey, envelope);
        }
        break;
    case MESSAGE_JOIN:
        groups_receive(self->groups, envelope);
        if (self->founding != NULL) {
            founding_on_join(self->founding, envelope->from, envelope->body);
        }
        directory_receive(self->directory, envelope);
        break;
    case MESSAGE_MAP:
        groups_receive(self->groups, envelope);
        if (self->founding != NULL) {
            founding_on_map(self->founding, envelope->from, envelope->body);
        }
        break;
    case MESSAGE_MEMBERSHIPS:
    case MESSAGE_REPLICA_LOST:
    case MESSAGE_ROLLBACK_NOTICE:
    case MESSAGE_ADMIN_REQ:
        directory_receive(self->directory, envelope);
        break;
    default:
        groups_receive(self->groups, envelope);
        self->journal.rollback_id = groups_rollback_id(self->groups);
        break;
    }
}

static void link_changed(struct logic *logic, peer_id peer, bool up)
{
    groups_link_changed(((struct service *)logic)->groups, peer, up);
}

static uint64_t end_turn(struct logic *logic)
{
    struct service *self = (struct service *)logic;

    if (groups_catch_up(self->groups)) {
        directory_beat(self->directory);
    }
    directory_answer_waiters(self->directory);
    if (self->founding != NULL) {
        founding_advance(self->founding);
    }

    uint64_t deadline_us = transactions_end_turn(self->transactions);
    deadline_us = min_u64(deadline_us, coordinator_end_turn(self->coordinator));
    if (self->survey != NULL) {
        deadline_us = min_u64(deadline_us, survey_end_turn(self->survey));
    }
    return min_u64(deadline_us, groups_end_turn(self->groups));
}

static bool stop(struct logic *logic)
{
    struct service *self = (struct service *)logic;

    return groups_stop(self->groups) && transactions_are_idle(self->transactions) &&
           coordinator_is_drained(self->coordinator);
}

static void destroy(struct logic *logic)
{
    struct service *self = (struct service *)logic;

    if (self->survey != NULL) {
        survey_destroy(self->survey);
    }
    transactions_destroy(self->transactions);
    coordinator_destroy(self->coordinator);
    directory_destroy(self->directory);
    founding_destroy(self->founding);
    groups_destroy(self->groups);
    free(self);
}

struct logic *coordinator_service_create(const struct settings *settings, struct host *host,
                                         struct disk *disk)
{
    struct service *self = memory_zeroed(1, sizeof(*self));
    struct replica_hooks hooks = {start_serving, stop_serving, advance, self};

    self->logic = (struct logic){
        .receive = receive,
        .link_changed = link_changed,
        .end_turn = end_turn,
        .stop = stop,
        .destroy = destroy,
        .report = make_report,
        .cluster = cluster_view_of,
    };
    self->host = host;
    self->storage_settings = *settings;
    self->storage_settings.checkpoint_bytes =
        min_u64(settings->checkpoint_bytes, CHECKPOINT_MAX_BYTES);
    self->groups = groups_create(&self->storage_settings, host, disk, PEER_COORDINATORD, hooks);

    struct cluster_view *cluster = groups_cluster_view(self->groups);
    self->founding = founding_create(settings, host, self->groups);
    self->directory = directory_create(settings, host, cluster);
    txn_journal_open(&self->journal, groups_storage(self->groups), disk->store_id,
                     host->random(host));
    self->journal.rollback_id = groups_rollback_id(self->groups);
    self->coordinator = coordinator_create(host, cluster, txn_journal_writer(&self->journal));
    self->transactions = transactions_create(host, cluster, self->coordinator, &self->journal);
    host->counters[COUNTER_RECOVERED_TXNS] +=
        txn_journal_recover(&self->journal, self->coordinator);
    return &self->logic;
}
