/* The Raft groups of three workers with one shard. */
#include "tests/support/trio.h"

#include "status/survey.h"
#include "tests/support/fake_host.h"
#include "tests/support/ring_sample.h"
#include "tests/support/suite.h"
#include "types/record.h"

#define PATIENCE_US (10 * SECOND_US)

struct worker {
    struct settings settings;
    struct fake_host host;
    struct memory_disk *disk;
    struct groups *groups; /* NULL while it is down */
    bool is_cut[TRIO_NODES + 1];
};

struct letter {
    uint32_t to;
    struct envelope envelope;
};

struct post {
    struct arena *arena;
    struct letter *letters;
    size_t count;
};

static struct arena *arena;
static Map *map;
static struct worker workers[TRIO_NODES + 1];
static struct post post;
static trio_filter *loses;

static bool are_linked(uint32_t node, uint32_t other)
{
    return node != other && workers[node].groups != NULL && workers[other].groups != NULL &&
           !workers[node].is_cut[other];
}

static void on_send(peer_id from, peer_id to, enum message_type type, const void *message)
{
    if (peer_kind(to) == PEER_WORKERD && are_linked(peer_node(from), peer_node(to))) {
        struct letter letter = {peer_node(to),
                                {from, type, message_copy(message, post.arena), 0, post.arena}};
        ARENA_APPEND(post.arena, post.letters, post.count, letter);
    }
}

static void ignore(void *context, struct replica *replica)
{
    (void)context;
    (void)replica;
}

static void tell_both(uint32_t node, uint32_t other, bool up)
{
    if (are_linked(node, other)) {
        groups_link_changed(workers[node].groups, peer_of(PEER_WORKERD, other), up);
        groups_link_changed(workers[other].groups, peer_of(PEER_WORKERD, node), up);
    }
    for (size_t i = 0; i < post.count; i++) {
        uint32_t from = peer_node(post.letters[i].envelope.from);
        uint32_t to = post.letters[i].to;

        if ((from == node && to == other) || (from == other && to == node)) {
            post.letters[i].to = 0;
        }
    }
}

void trio_start(uint32_t node)
{
    struct worker *worker = &workers[node];

    worker->groups =
        groups_create(&worker->settings, &worker->host.host, memory_disk_open(worker->disk),
                      PEER_WORKERD, (struct replica_hooks){ignore, ignore, ignore, NULL});
    cluster_view_adopt(groups_cluster_view(worker->groups), map);
    for (uint32_t other = 1; other <= TRIO_NODES; other++) {
        tell_both(node, other, true);
    }
}

void trio_kill(uint32_t node)
{
    for (uint32_t other = 1; other <= TRIO_NODES; other++) {
        tell_both(node, other, false);
    }
    memory_disk_crash(workers[node].disk);
    groups_destroy(workers[node].groups);
    workers[node].groups = NULL;
}

void trio_cut(uint32_t node, uint32_t other, bool is_cut)
{
    tell_both(node, other, false);
    workers[node].is_cut[other] = workers[other].is_cut[node] = is_cut;
    tell_both(node, other, true);
}

void trio_lose(trio_filter *filter)
{
    loses = filter;
}

void trio_begin(struct settings settings, uint32_t replicas)
{
    arena = arena_create();
    post = (struct post){.arena = arena_create()};
    loses = NULL;
    map = sample_map(TRIO_NODES, 1, replicas, arena);

    for (uint32_t node = 1; node <= TRIO_NODES; node++) {
        map->nodes[node - 1]->worker_store = node;
        map->nodes[node - 1]->coordinator_address = (char *)"";
        workers[node] = (struct worker){
            .settings = settings,
            .host = fake_host_of(peer_of(PEER_WORKERD, node)),
            .disk = memory_disk_create(node),
        };
        workers[node].settings.node = *map->nodes[node - 1];
        workers[node].host.on_send = on_send;
    }
    for (uint32_t node = 1; node <= TRIO_NODES; node++) {
        trio_start(node);
    }
    trio_await_leader();
}

void trio_end(void)
{
    for (uint32_t node = 1; node <= TRIO_NODES; node++) {
        if (workers[node].groups != NULL) {
            trio_kill(node);
        }
        memory_disk_destroy(workers[node].disk);
    }
    arena_release(post.arena);
    arena_release(arena);
}

static void deliver(const struct letter *letter)
{
    const struct envelope *envelope = &letter->envelope;
    struct worker *worker = &workers[letter->to];

    if (letter->to == 0 || (loses != NULL && loses(peer_node(envelope->from), letter->to,
                                                   envelope->type, envelope->body))) {
        return;
    }
    if (envelope->type == MESSAGE_STATUS_REQ) {
        survey_answer(&worker->host.host, envelope, groups_report(worker->groups, envelope->arena));
    } else {
        groups_receive(worker->groups, envelope);
    }
}

void trio_tick(void)
{
    struct post arrived = post;

    post = (struct post){.arena = arena_create()};
    for (size_t i = 0; i < arrived.count; i++) {
        deliver(&arrived.letters[i]);
    }
    arena_release(arrived.arena);

    for (struct worker *worker = &workers[1]; worker <= &workers[TRIO_NODES]; worker++) {
        worker->host.now_us += MILLISECOND_US;
        if (worker->groups != NULL) {
            groups_catch_up(worker->groups);
            groups_end_turn(worker->groups);
            memory_disk_settle(worker->disk);
        }
    }
}

uint64_t trio_now_us(void)
{
    return workers[1].host.now_us;
}

void trio_run(uint64_t duration_us)
{
    for (uint64_t end_us = trio_now_us() + duration_us; trio_now_us() < end_us;) {
        trio_tick();
    }
}

struct replica *trio_replica(uint32_t node)
{
    return workers[node].groups != NULL ? groups_replica(workers[node].groups, 0) : NULL;
}

uint32_t trio_leader(void)
{
    for (uint32_t node = 1; node <= TRIO_NODES; node++) {
        if (trio_replica(node) != NULL && replica_is_serving(trio_replica(node))) {
            return node;
        }
    }
    return 0;
}

uint32_t trio_await_leader(void)
{
    for (uint64_t end_us = trio_now_us() + PATIENCE_US; trio_leader() == 0; trio_tick()) {
        if (trio_now_us() >= end_us) {
            ck_abort_msg("no leader was elected");
        }
    }
    return trio_leader();
}

uint64_t trio_propose(const char *key, size_t value_bytes, bool is_new_key)
{
    struct arena *scratch = arena_create();
    struct record record = {.value = bytes_of(arena_allocate(scratch, value_bytes), value_bytes)};
    Changes changes = CHANGES__INIT;

    memset(record.value.data, 'v', value_bytes);
    Row row = row_of(ROW__SPACE__KEYS, bytes_of_text(key), record_encode(&record, scratch));
    Row *rows[] = {&row};
    changes.rows = rows;
    changes.n_rows = 1;
    changes.key_delta = is_new_key;

    uint64_t index = replica_propose(trio_replica(trio_leader()),
                                     &(struct proposal){.changes = &changes}, STEP_JOURNAL_WRITE);
    arena_release(scratch);
    return index;
}

void trio_write(const char *key)
{
    uint32_t leader = trio_await_leader();

    trio_propose(key, 1, true);
    trio_run(workers[leader].settings.heartbeat_us * 3);
    ck_assert(trio_has(leader, key));
}

bool trio_has(uint32_t node, const char *key)
{
    struct view view = replica_view(trio_replica(node));
    Bytes value;

    return view_get(&view, ROW__SPACE__KEYS, bytes_of_text(key), &value);
}

struct memory_disk *trio_disk(uint32_t node)
{
    return workers[node].disk;
}

uint64_t trio_counter(uint32_t node, enum counter counter)
{
    return workers[node].host.host.counters[counter];
}

const DaemonReport *trio_report(uint32_t node)
{
    return groups_report(workers[node].groups, post.arena);
}
