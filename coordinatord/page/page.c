/* The status page: its files, and the state of the cluster that they ask for. */
#include "coordinatord/page/page.h"

#include "base/memory.h"
#include "coordinatord/page/files.h"
#include "coordinatord/page/others.h"
#include "coordinatord/page/state.h"
#include "coordinatord/service.h"
#include "ring/map.h"

enum {
    WAITING_MAX = 128
};

/* However many people watch, the daemons are asked no more often than this. */
#define STATE_KEPT_US (400 * MILLISECOND_US)

struct page {
    const struct monitored *daemon;
    struct arena *arena; /* holds the host's page_address */

    char *state; /* JSON; NULL if the last survey found no cluster */
    uint64_t stale_at_us;

    struct evhttp_request *waiting[WAITING_MAX]; /* for the survey that is under way */
    size_t waiting_count;
};

static void *create(const struct monitored *daemon)
{
    struct page *self = memory_zeroed(1, sizeof(*self));

    self->daemon = daemon;
    self->arena = arena_create();
    daemon->host->page_address = page_own_address(daemon->config, self->arena);
    return self;
}

static void answer_with_state(const struct page *self, struct evhttp_request *request)
{
    if (self->state != NULL) {
        http_answer(request, HTTP_STATUS_OK, HTTP_TYPE_JSON, bytes_of_text(self->state));
    } else {
        monitored_answer_not_joined(self->daemon, request);
    }
}

static void answer_waiting(struct page *self)
{
    while (self->waiting_count > 0) {
        answer_with_state(self, self->waiting[--self->waiting_count]);
    }
}

static void on_surveyed(void *context, peer_id asker, ClusterReport *report)
{
    struct page *self = context;
    struct host *host = self->daemon->host;
    json_t *state = page_state(report, self->daemon->logic->cluster(self->daemon->logic),
                               &self->daemon->config->settings, host->wall_us(host) / SECOND_US);

    (void)asker;
    free(self->state);
    self->state = state != NULL ? json_dumps(state, JSON_COMPACT) : NULL;
    self->stale_at_us = loop_now_us() + STATE_KEPT_US;
    json_decref(state);
    answer_waiting(self);
}

static void serve_state(struct page *self, struct evhttp_request *request)
{
    if (loop_now_us() < self->stale_at_us) {
        answer_with_state(self, request);
        return;
    }
    if (self->waiting_count == WAITING_MAX) {
        http_answer_line(request, HTTP_STATUS_UNAVAILABLE, "Too many others are waiting.");
        return;
    }

    self->waiting[self->waiting_count++] = request;
    if (self->waiting_count == 1) {
        coordinator_service_survey(self->daemon->logic, on_surveyed, self);
    }
}

/* The query is the key. This tells where it would be, and nothing of whether it is there. */
static void serve_place(const struct page *self, struct evhttp_request *request)
{
    const Map *map = cluster_view_map(self->daemon->logic->cluster(self->daemon->logic));
    if (map == NULL) {
        monitored_answer_not_joined(self->daemon, request);
        return;
    }

    struct arena *arena = arena_create();
    uint32_t shard = ring_shard_of(http_query(request, arena), (uint32_t)map->n_shards);
    http_answer(request, HTTP_STATUS_OK, HTTP_TYPE_JSON,
                bytes_of_text(arena_print(arena, "{\"shard\":%u}", shard)));
    arena_release(arena);
}

static void serve(void *context, struct evhttp_request *request)
{
    const char *path = http_path(request);
    const struct page_file *file = page_file_find(strcmp(path, "/") == 0 ? "/index.html" : path);

    if (file != NULL) {
        http_answer(request, HTTP_STATUS_OK, file->type, bytes_of(file->data, file->size));
    } else if (strcmp(path, "/status.json") == 0) {
        serve_state(context, request);
    } else if (strcmp(path, "/locate.json") == 0) {
        serve_place(context, request);
    } else {
        http_answer_line(request, HTTP_STATUS_NOT_FOUND,
                         "This daemon serves the status page at /, and /metrics and /healthz.");
    }
}

static void destroy(void *context)
{
    struct page *self = context;

    answer_waiting(self);
    self->daemon->host->page_address = NULL;
    arena_release(self->arena);
    free(self->state);
    free(self);
}

const struct pages status_page = {create, serve, destroy};
