/* One node's three daemons, and the messages between them. */
#include "tests/support/stage.h"

#include "base/buffer.h"
#include "base/invariant.h"
#include "command/split.h"
#include "coordinatord/service.h"
#include "kvd/gateway.h"
#include "tests/sim/memory_disk.h"
#include "tests/support/fake_host.h"
#include "tests/support/ring_sample.h"
#include "workerd/worker.h"

/* Ample for a restarted replica to wait out its lease and lead again. */
#define START_US (400 * MILLISECOND_US)

struct actor {
    struct fake_host host;
    struct memory_disk *disk;
    struct logic *logic; /* NULL while it is down */
    bool paused;
    bool holds_flushes;
};

struct letter {
    peer_id to;
    uint32_t shard;
    const void *as_sent;
    struct envelope envelope;
    bool is_gone;
};

static struct {
    struct arena *arena;
    struct settings settings;
    Map *map;
    uint64_t now_us;
    struct actor actors[PEER_COORDINATORD + 1];

    struct letter **letters;
    size_t letter_count;
    size_t first_undelivered;
    enum fate fates[MESSAGE_TYPE_LIMIT][ANY_SHARD + 1];
    struct buffer written[STAGE_REDIS_CLIENTS];
} stage;

static struct actor *actor_of(peer_id daemon)
{
    return &stage.actors[peer_kind(daemon)];
}

static uint32_t shard_in(enum message_type type, const void *message)
{
    if (type == MESSAGE_REQUEST && ((const Request *)message)->n_ops > 0) {
        return split_shard_of(((const Request *)message)->ops[0], STAGE_SHARDS);
    }

    const ProtobufCFieldDescriptor *field =
        protobuf_c_message_descriptor_get_field_by_name(message_kind(type)->descriptor, "shard");
    uint32_t shard = ANY_SHARD;
    if (field != NULL) {
        memcpy(&shard, (const uint8_t *)message + field->offset, sizeof(shard));
    }
    return (uint32_t)min_u64(shard, ANY_SHARD);
}

struct arena *stage_post(peer_id from, peer_id to, enum message_type type, const void *message)
{
    struct letter *letter = arena_allocate(stage.arena, sizeof(*letter));
    struct arena *arena = arena_create();

    *letter = (struct letter){
        .to = to,
        .shard = shard_in(type, message),
        .as_sent = message_copy(message, stage.arena),
        .envelope = {from, type, message_copy(message, arena),
                     protobuf_c_message_get_packed_size(message), arena},
    };
    ARENA_APPEND(stage.arena, stage.letters, stage.letter_count, letter);
    return arena;
}

static void on_send(peer_id from, peer_id to, enum message_type type, const void *message)
{
    stage_post(from, to, type, message);
}

static peer_id redis_peer(unsigned client)
{
    INVARIANT(client < STAGE_REDIS_CLIENTS);
    return peer_of(PEER_CLIENT, 2 + client);
}

static void on_write(struct host *host, peer_id to, Bytes bytes)
{
    unsigned client = 0;

    (void)host;
    while (redis_peer(client) != to) {
        client++;
    }
    buffer_append(&stage.written[client], bytes);
}

static void on_close(struct host *host, peer_id client)
{
    on_write(host, client, bytes_of_text(STAGE_CLOSED "\r\n"));
}

void stage_send_bytes(unsigned client, Bytes bytes)
{
    struct logic *kvd = actor_of(STAGE_KVD)->logic;

    kvd->receive_bytes(kvd, redis_peer(client), bytes);
}

Bytes stage_take_bytes(unsigned client)
{
    Bytes bytes = arena_copy_bytes(stage.arena, buffer_bytes(&stage.written[client]));

    stage.written[client].size = 0;
    return bytes;
}

static enum fate fate_of(const struct letter *letter)
{
    if (peer_kind(letter->to) > PEER_COORDINATORD || actor_of(letter->to)->logic == NULL) {
        return FATE_LOST;
    }
    if (actor_of(letter->to)->paused) {
        /* Each turn would look through the thousands that a long pause gathers. */
        return letter->envelope.type == MESSAGE_GOSSIP ? FATE_LOST : FATE_DELAYED;
    }
    return stage.fates[letter->envelope.type][letter->shard];
}

static bool deliver_letters(void)
{
    bool delivered = false;

    for (size_t i = stage.first_undelivered; i < stage.letter_count; i++) {
        struct letter *letter = stage.letters[i];

        if (!letter->is_gone && fate_of(letter) == FATE_DELIVERED) {
            struct logic *logic = actor_of(letter->to)->logic;
            logic->receive(logic, &letter->envelope);
            delivered = true;
        }
        letter->is_gone |= fate_of(letter) != FATE_DELAYED;
        stage.first_undelivered += i == stage.first_undelivered && letter->is_gone;
    }
    return delivered;
}

/* Returns when the daemon wants its next turn. */
static uint64_t end_turn(struct actor *actor)
{
    if (actor->logic == NULL || actor->paused) {
        return NEVER;
    }

    uint64_t deadline_us = actor->logic->end_turn(actor->logic);
    size_t queued =
        memory_disk_queued_records(actor->disk) + memory_disk_queued_batches(actor->disk);
    if (queued == 0 || actor->holds_flushes) {
        return deadline_us;
    }
    memory_disk_settle(actor->disk);
    return stage.now_us;
}

void stage_run(uint64_t duration_us)
{
    uint64_t end_us = stage.now_us + duration_us;

    for (;;) {
        uint64_t next_us = deliver_letters() ? stage.now_us : NEVER;
        size_t letter_count = stage.letter_count;

        for (int role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
            next_us = min_u64(next_us, end_turn(&stage.actors[role]));
        }
        if (next_us <= stage.now_us || stage.letter_count > letter_count) {
            continue;
        }
        if (stage.now_us == end_us) {
            return;
        }

        stage.now_us = min_u64(next_us, end_us);
        for (int role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
            stage.actors[role].host.now_us = stage.now_us;
        }
    }
}

static void set_links(peer_id daemon, bool up)
{
    struct logic *own = actor_of(daemon)->logic;

    INVARIANT(own != NULL);
    for (int role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
        struct actor *other = &stage.actors[role];

        if (other->logic != NULL && other->host.own != daemon) {
            other->logic->link_changed(other->logic, daemon, up);
            own->link_changed(own, other->host.own, up);
        }
    }
}

void stage_crash(peer_id daemon)
{
    struct actor *actor = actor_of(daemon);

    set_links(daemon, false);
    memory_disk_crash(actor->disk);
    actor->logic->destroy(actor->logic);
    actor->logic = NULL;
    actor->paused = false;
    actor->holds_flushes = false;
}

void stage_start(peer_id daemon)
{
    struct actor *actor = actor_of(daemon);
    struct host *host = &actor->host.host;
    struct disk *disk = memory_disk_open(actor->disk);

    if (daemon == STAGE_KVD) {
        actor->logic = gateway_create(&stage.settings, host);
    } else if (daemon == STAGE_WORKER) {
        actor->logic = worker_create(&stage.settings, host, disk);
    } else {
        actor->logic = coordinator_service_create(&stage.settings, host, disk);
    }

    stage_post(peer_of(PEER_SEED, 0), daemon, MESSAGE_MAP, stage.map);
    stage_run(0);
    set_links(daemon, true);
    stage_run(START_US);
}

void stage_open(void)
{
    memset(&stage, 0, sizeof(stage));
    stage.arena = arena_create();
    stage.map = sample_map(1, STAGE_SHARDS, 1, stage.arena);
    stage.map->nodes[0]->worker_store = PEER_WORKERD;
    stage.map->nodes[0]->coordinator_store = PEER_COORDINATORD;
    stage.settings = settings_default();
    stage.settings.cluster_name = "stage";
    stage.settings.node = *stage.map->nodes[0];

    for (enum peer_kind role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
        stage.actors[role].host = fake_host_of(peer_of(role, 1));
        stage.actors[role].host.on_send = on_send;
        stage.actors[role].host.host.write = on_write;
        stage.actors[role].host.host.close = on_close;
        stage.actors[role].disk = memory_disk_create(role);
        stage.now_us = stage.actors[role].host.now_us;
    }
    stage_start(STAGE_KVD);
    stage_start(STAGE_WORKER);
    stage_start(STAGE_COORDINATOR);
}

void stage_close(void)
{
    for (int role = PEER_KVD; role <= PEER_COORDINATORD; role++) {
        if (stage.actors[role].logic != NULL) {
            stage_crash(stage.actors[role].host.own);
        }
        memory_disk_destroy(stage.actors[role].disk);
    }
    for (size_t i = 0; i < stage.letter_count; i++) {
        arena_release(stage.letters[i]->envelope.arena);
    }
    for (size_t i = 0; i < STAGE_REDIS_CLIENTS; i++) {
        buffer_release(&stage.written[i]);
    }
    arena_release(stage.arena);
}

struct settings *stage_settings(void)
{
    return &stage.settings;
}

struct arena *stage_arena(void)
{
    return stage.arena;
}

void stage_pause(peer_id daemon, bool paused)
{
    actor_of(daemon)->paused = paused;
}

void stage_hold_flushes(peer_id daemon, bool held)
{
    actor_of(daemon)->holds_flushes = held;
}

void stage_flush(peer_id daemon)
{
    memory_disk_settle(actor_of(daemon)->disk);
}

uint64_t stage_counter(peer_id daemon, enum counter counter)
{
    return actor_of(daemon)->host.host.counters[counter];
}

void stage_set_fate(enum message_type type, uint32_t shard, enum fate fate)
{
    for (uint32_t each = 0; each <= ANY_SHARD; each++) {
        if (shard == ANY_SHARD || each == shard) {
            stage.fates[type][each] = fate;
        }
    }
}

static bool matches(const struct letter *letter, enum message_type type, uint32_t shard)
{
    return letter->envelope.type == type && (shard == ANY_SHARD || letter->shard == shard);
}

size_t stage_count(enum message_type type, uint32_t shard)
{
    size_t count = 0;

    for (size_t i = 0; i < stage.letter_count; i++) {
        count += matches(stage.letters[i], type, shard);
    }
    return count;
}

const void *stage_latest(enum message_type type, uint32_t shard)
{
    for (size_t i = stage.letter_count; i-- > 0;) {
        if (matches(stage.letters[i], type, shard)) {
            return stage.letters[i]->as_sent;
        }
    }
    return NULL;
}

const Reply *stage_reply(peer_id to, uint64_t call)
{
    for (size_t i = stage.letter_count; i-- > 0;) {
        const struct letter *letter = stage.letters[i];

        if (letter->to == to && letter->envelope.type == MESSAGE_REPLY &&
            ((const Reply *)letter->as_sent)->call == call) {
            return letter->as_sent;
        }
    }
    return NULL;
}
