/* The kvds that a client knows: dialling them, noticing silence, and choosing one. */
#include "client/links.h"

#include "base/backoff.h"
#include "base/memory.h"

/* A paused kvd accepts connections and says nothing, so a dial gets only this head start. */
#define DIAL_HEAD_START_US (100 * MILLISECOND_US)
#define DIAL_TIMEOUT_US (5 * SECOND_US)
#define REDIAL_FIRST_US (10 * MILLISECOND_US)
#define REDIAL_MAX_US (500 * MILLISECOND_US)

#define PROBE_AFTER_US (200 * MILLISECOND_US)
#define PROBE_TIMEOUT_US (500 * MILLISECOND_US)

/* A silent link is kept this long if there is no other, as its kvd may only be busy. */
#define SILENCE_MAX_US (10 * SECOND_US)
#define SPARE_CHECK_US (20 * MILLISECOND_US)

enum {
    /* How fast even a busy kvd gets through large requests, during which it answers no probe. */
    DIGESTED_BYTES_PER_US = 16,
    EXPLAINED_LINKS_MAX = 3,
};

static struct link *find_or_add(struct links *self, const char *address)
{
    for (size_t i = 0; i < self->count; i++) {
        if (strcmp(self->all[i]->address, address) == 0) {
            return self->all[i];
        }
    }

    struct link *link = memory_zeroed(1, sizeof(*link));
    link->address = memory_copy_text(address);
    self->all = memory_resize(self->all, self->count + 1, sizeof(*self->all));
    self->all[self->count++] = link;
    return link;
}

static void link_destroy(struct link *self)
{
    free(self->address);
    free(self->problem);
    free(self);
}

void links_init(struct links *self, struct client_host *host, const char *const *seeds,
                size_t seed_count)
{
    *self = (struct links){.host = host};
    for (size_t i = 0; i < seed_count; i++) {
        find_or_add(self, seeds[i])->is_seed = true;
    }
}

void links_release(struct links *self)
{
    for (size_t i = 0; i < self->count; i++) {
        link_destroy(self->all[i]);
    }
    free(self->all);
}

static bool is_advertised(const struct link *link, const Map *map)
{
    for (size_t i = 0; i < map->n_nodes; i++) {
        if (strcmp(map->nodes[i]->client_address, link->address) == 0) {
            return true;
        }
    }
    return false;
}

void links_learn(struct links *self, const Map *map)
{
    size_t kept = 0;

    for (size_t i = 0; i < self->count; i++) {
        struct link *link = self->all[i];
        if (link->is_seed || link->calls > 0 || is_advertised(link, map)) {
            self->all[kept++] = link;
            continue;
        }
        if (link->state != LINK_CLOSED) {
            self->host->close(self->host, link->id);
        }
        link_destroy(link);
    }
    self->count = kept;

    /* What an open link's own HELLO said is better than the map. */
    for (size_t i = 0; i < map->n_nodes; i++) {
        struct link *link = find_or_add(self, map->nodes[i]->client_address);
        if (link->state == LINK_CLOSED || link->node == 0) {
            link->node = map->nodes[i]->id;
        }
    }
}

struct link *links_find(const struct links *self, link_id id)
{
    for (size_t i = 0; i < self->count; i++) {
        if (self->all[i]->id == id) {
            return self->all[i];
        }
    }
    return NULL;
}

size_t links_position(const struct links *self, const struct link *link)
{
    size_t position = 0;

    while (self->all[position] != link) {
        position++;
    }
    return position;
}

static void enter(struct link *link, enum link_state state, uint64_t now_us)
{
    link->state = state;
    link->since_us = now_us;
}

static bool is_ready(const struct link *link)
{
    return link->state == LINK_OPEN || link->state == LINK_PROBED;
}

static void dial_if_due(struct links *self, struct link *link, uint64_t now_us)
{
    uint64_t pause_us = backoff_us(REDIAL_FIRST_US, REDIAL_MAX_US, link->failures);

    if (link->state == LINK_CLOSED &&
        (link->failures == 0 || now_us >= link->since_us + pause_us)) {
        link->id = ++self->last_id;
        self->host->dial(self->host, link->id, link->address);

        /* Looking up a name may have taken long. */
        enter(link, LINK_DIALLING, self->host->now_us(self->host));
    }
}

static struct link *unless_backed_up(const struct links *self, struct link *link)
{
    return self->host->backlog(self->host, link->id) <= CLIENT_BACKLOG_BYTES ? link : NULL;
}

/* Among the links to this node, or among all for 0. */
static struct link *first_ready(const struct links *self, uint32_t node)
{
    for (size_t i = 0; i < self->count; i++) {
        if (is_ready(self->all[i]) && (node == 0 || self->all[i]->node == node)) {
            return self->all[i];
        }
    }
    return NULL;
}

bool links_have_open(const struct links *self)
{
    return first_ready(self, 0) != NULL;
}

struct link *links_choose(struct links *self, uint32_t node, uint64_t now_us)
{
    struct link *link = first_ready(self, node);

    for (size_t i = 0; link == NULL && node != 0 && i < self->count; i++) {
        if (self->all[i]->node == node) {
            dial_if_due(self, self->all[i], now_us);
        }
    }
    if (link == NULL) {
        link = first_ready(self, 0);
    }
    return link != NULL ? unless_backed_up(self, link) : links_choose_from(self, 0, now_us);
}

struct link *links_choose_from(struct links *self, size_t position, uint64_t now_us)
{
    for (size_t i = 0; i < self->count; i++) {
        struct link *link = self->all[(position + i) % self->count];
        if (is_ready(link)) {
            return unless_backed_up(self, link);
        }

        dial_if_due(self, link, now_us);
        if (link->state == LINK_DIALLING && link->failures == 0 &&
            now_us < link->since_us + DIAL_HEAD_START_US) {
            return NULL;
        }
    }
    return NULL;
}

void links_on_opened(struct links *self, struct link *link, uint64_t cluster_id, uint32_t node,
                     uint64_t now_us)
{
    if (self->cluster_id == 0) {
        self->cluster_id = cluster_id;
    }

    /* An advertised address can lead elsewhere from here, for instance through a tunnel. */
    if (cluster_id != self->cluster_id && (cluster_id != 0 || !link->is_seed)) {
        self->host->close(self->host, link->id);
        link_on_closed(link, "it is not in the cluster that this client reached first", now_us);
        return;
    }

    link->node = node;
    link->failures = 0;
    link->failed_us = link->mismatch_us = link->earlier_mismatch_us = 0;
    enter(link, LINK_OPEN, now_us);
}

/* When the link's present state has lasted too long. */
static uint64_t patience_ends_us(const struct links *self, const struct link *link)
{
    switch (link->state) {
    case LINK_DIALLING:
        return link->since_us + DIAL_TIMEOUT_US;
    case LINK_OPEN:
        return link->calls > 0 || self->host->backlog(self->host, link->id) > 0
                   ? link->since_us + PROBE_AFTER_US
                   : NEVER;
    case LINK_PROBED:
        return link->since_us + PROBE_TIMEOUT_US + link->call_bytes / DIGESTED_BYTES_PER_US;
    case LINK_SILENT:
        return link->since_us + SILENCE_MAX_US;
    default:
        return NEVER;
    }
}

/* Returns why the link should be closed, or NULL. */
static const char *check_link(struct links *self, struct link *link, uint64_t now_us)
{
    bool overdue = now_us >= patience_ends_us(self, link);

    if (overdue && link->state == LINK_DIALLING) {
        return "it does not answer";
    }
    if (overdue && link->state == LINK_OPEN) {
        Question probe = QUESTION__INIT;
        self->host->send(self->host, link->id, MESSAGE_ROUTES_REQ, &probe);
        enter(link, LINK_PROBED, now_us);
    } else if (overdue && link->state == LINK_PROBED) {
        enter(link, LINK_SILENT, now_us);
        overdue = false;
    }

    if (link->state == LINK_SILENT && (overdue || first_ready(self, 0) != NULL)) {
        return "it stopped answering";
    }
    return NULL;
}

struct link *links_check(struct links *self, uint64_t now_us, const char **reason,
                         uint64_t *deadline_us)
{
    for (size_t i = 0; i < self->count; i++) {
        struct link *link = self->all[i];
        *reason = check_link(self, link, now_us);
        if (*reason != NULL) {
            return link;
        }

        if (link->state == LINK_SILENT && link->calls > 0) {
            links_choose_from(self, i, now_us);
            *deadline_us = min_u64(*deadline_us, now_us + SPARE_CHECK_US);
        }
        *deadline_us = min_u64(*deadline_us, patience_ends_us(self, link));
    }
    return NULL;
}

static bool was_since(uint64_t event_us, uint64_t since_us)
{
    return event_us != 0 && event_us >= since_us;
}

bool links_all_failed_since(const struct links *self, uint64_t since_us)
{
    for (size_t i = 0; i < self->count; i++) {
        if (!was_since(self->all[i]->failed_us, since_us)) {
            return false;
        }
    }
    return true;
}

bool links_all_mismatch_since(const struct links *self, uint64_t since_us)
{
    for (size_t i = 0; i < self->count; i++) {
        if (!was_since(self->all[i]->earlier_mismatch_us, since_us)) {
            return false;
        }
    }
    return true;
}

static const char *trouble_of(const struct link *link)
{
    if (is_ready(link)) {
        return "it is taking no more requests";
    }
    if (link->state == LINK_SILENT) {
        return "it stopped answering";
    }
    if (link->failures > 0) {
        return link->problem;
    }
    return link->state == LINK_DIALLING ? "it does not answer" : "not tried in time";
}

void links_explain(const struct links *self, struct error *error)
{
    struct buffer text = {0};

    for (size_t i = 0; i < self->count && i < EXPLAINED_LINKS_MAX; i++) {
        buffer_print(&text, "%s%s: %s", i > 0 ? "; " : "", self->all[i]->address,
                     trouble_of(self->all[i]));
    }
    buffer_print(&text, "%s", self->count > EXPLAINED_LINKS_MAX ? "; and others" : "");

    error_set(error, "no kvd could be reached (%s)", (const char *)text.data);
    buffer_release(&text);
}

void link_on_heard(struct link *self, uint64_t now_us)
{
    if (self->state != LINK_DIALLING) {
        enter(self, LINK_OPEN, now_us);
    }
}

void link_on_mismatch(struct link *self, uint64_t now_us)
{
    self->earlier_mismatch_us = self->mismatch_us;
    self->mismatch_us = now_us;
}

void link_on_closed(struct link *self, const char *reason, uint64_t now_us)
{
    free(self->problem);
    self->problem = memory_copy_text(reason);
    self->failures++;
    self->failed_us = now_us;
    self->id = 0;
    enter(self, LINK_CLOSED, now_us);
}

void link_add_call(struct link *self, size_t size_bytes, uint64_t now_us)
{
    /* An idle link owed no answer, so its quiet does not count. */
    if (self->calls++ == 0 && self->state == LINK_OPEN) {
        self->since_us = now_us;
    }
    self->call_bytes += size_bytes;
}

void link_remove_call(struct link *self, size_t size_bytes)
{
    self->calls--;
    self->call_bytes -= size_bytes;
}
