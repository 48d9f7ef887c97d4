/* Asks each daemon that is in reach for its report. */
#include "status/survey.h"

#include "base/memory.h"
#include "cluster/link_report.h"
#include "cluster/versions.h"

enum {
    ASKERS_MAX = 4096
};

#define ROUND_US (500 * MILLISECOND_US)

struct asker {
    peer_id peer;
    uint64_t call;
};

struct round {
    struct arena *arena; /* NULL if there is no such round */
    struct asker *askers;
    size_t asker_count;
    peer_id *awaited;
    size_t awaited_count;
    ClusterReport report;
    uint64_t ends_at_us;
};

struct survey {
    struct host *host;
    struct cluster_view *cluster;
    survey_callback *callback;
    void *context;

    uint64_t call;
    struct round running;
    struct round next;
};

struct survey *survey_create(struct host *host, struct cluster_view *cluster,
                             survey_callback *callback, void *context)
{
    struct survey *self = memory_allocate(sizeof(*self));

    *self = (struct survey){
        .host = host,
        .cluster = cluster,
        .callback = callback,
        .context = context,
        .call = host->random(host),
    };
    return self;
}

void survey_destroy(struct survey *self)
{
    arena_release(self->running.arena);
    arena_release(self->next.arena);
    free(self);
}

Routes *survey_routes(const struct cluster_view *cluster, struct arena *arena)
{
    Routes *routes = message_create(&routes__descriptor, arena);

    /* Routes go to clients, and the users' hashes must not. */
    if (cluster_view_map(cluster) != NULL) {
        routes->map = arena_copy(arena, cluster_view_map(cluster), sizeof(Map));
        routes->map->access = NULL;
    }
    for (uint32_t shard = 0; routes->map != NULL && shard < routes->map->n_shards; shard++) {
        ARENA_APPEND(arena, routes->leaders, routes->n_leaders,
                     peer_node(cluster_view_shard_leader(cluster, shard).peer));
    }
    routes->time_ms = (int64_t)(cluster_view_time_us(cluster) / MILLISECOND_US);
    return routes;
}

void survey_answer(struct host *host, const struct envelope *question, DaemonReport *report)
{
    report->call = ((const Question *)question->body)->call;
    report->clock_us = host->now_us(host);
    host->send(host, question->from, MESSAGE_DAEMON_REPORT, report);
}

/* The kvds have no links to each other. */
static bool runs_in_kvd(const struct survey *self)
{
    return peer_kind(cluster_view_self(self->cluster)) == PEER_KVD;
}

bool survey_ask(struct survey *self, peer_id asker, uint64_t call)
{
    struct round *round = &self->next;

    if (round->asker_count == ASKERS_MAX) {
        return false;
    }
    if (round->arena == NULL) {
        *round = (struct round){.arena = arena_create(), .report = CLUSTER_REPORT__INIT};
    }
    ARENA_APPEND(round->arena, round->askers, round->asker_count, ((struct asker){asker, call}));
    return true;
}

static void start_round(struct survey *self, uint64_t now_us)
{
    const Map *map = cluster_view_map(self->cluster);
    struct round *round = &self->running;
    Question question = QUESTION__INIT;
    enum peer_kind first = runs_in_kvd(self) ? PEER_WORKERD : PEER_KVD;

    *round = self->next;
    self->next = (struct round){0};
    round->ends_at_us = now_us + ROUND_US;
    round->report.links = links_report(self->host, self->cluster, round->arena);
    question.call = ++self->call;

    for (size_t i = 0; map != NULL && i < map->n_nodes; i++) {
        for (enum peer_kind kind = first; kind <= PEER_COORDINATORD; kind++) {
            peer_id daemon = peer_of(kind, map->nodes[i]->id);
            if (cluster_view_is_up(self->cluster, daemon)) {
                self->host->send(self->host, daemon, MESSAGE_STATUS_REQ, &question);
                ARENA_APPEND(round->arena, round->awaited, round->awaited_count, daemon);
            }
        }
    }
}

void survey_on_report(struct survey *self, const struct envelope *envelope)
{
    struct round *round = &self->running;
    DaemonReport *report = envelope->body;

    for (size_t i = 0; i < round->awaited_count && report->call == self->call; i++) {
        if (round->awaited[i] == envelope->from) {
            round->awaited[i] = round->awaited[--round->awaited_count];
            arena_depend_on(round->arena, envelope->arena);
            ARENA_APPEND(round->arena, round->report.daemons, round->report.n_daemons, report);
            return;
        }
    }
}

static void finish_round(struct survey *self)
{
    struct round *round = &self->running;

    round->report.node = runs_in_kvd(self) ? peer_node(cluster_view_self(self->cluster)) : 0;
    round->report.routes = survey_routes(self->cluster, round->arena);
    versions_report(self->cluster, &round->report, round->arena);
    if (round->report.routes->map == NULL) {
        round->report.not_joined =
            (char *)map_cache_explain_wait(cluster_view_map_cache(self->cluster), round->arena);
    }
    for (size_t i = 0; i < round->asker_count; i++) {
        round->report.call = round->askers[i].call;
        self->callback(self->context, round->askers[i].peer, &round->report);
    }
    arena_release(round->arena);
    *round = (struct round){0};
}

uint64_t survey_end_turn(struct survey *self)
{
    while (self->running.arena != NULL || self->next.arena != NULL) {
        uint64_t now_us = self->host->now_us(self->host);

        if (self->running.arena == NULL) {
            start_round(self, now_us);
        }
        if (self->running.awaited_count > 0 && now_us < self->running.ends_at_us) {
            return self->running.ends_at_us;
        }
        finish_round(self);
    }
    return NEVER;
}
