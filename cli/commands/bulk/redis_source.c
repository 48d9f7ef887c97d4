/* The Redis servers that an import reads. */
#include "cli/commands/bulk/redis_source.h"

#include <inttypes.h>

#include "base/memory.h"
#include "cli/commands/bulk/redis_status.h"
#include "cli/output.h"

#define STATUS_MAX_BYTES (16 * MIB)

enum {
    DECIMAL = 10,
    HELLO_PARTS_MAX = 4096,
};

/* `argument` may be NULL. An error from Redis counts as an answer. */
static bool ask(struct redis_source *self, const char *name, const char *argument)
{
    Bytes words[] = {bytes_of_text(name), bytes_of_text(argument != NULL ? argument : "")};

    redis_link_queue(&self->link, words, argument != NULL ? 2 : 1);
    return redis_link_read(&self->link, STATUS_MAX_BYTES);
}

static const char *text_read(const struct redis_source *self)
{
    return (const char *)self->link.part.text.data;
}

static bool log_in(struct redis_source *self)
{
    if (self->user != NULL) {
        Bytes words[] = {bytes_of_text("AUTH"), bytes_of_text(self->user),
                         bytes_of_text(self->password)};

        redis_link_queue(&self->link, words, COUNT_OF(words));
        return redis_link_read(&self->link, 0) && redis_link_got(&self->link, RESP_STATUS);
    }
    return self->password[0] == '\0' ||
           (ask(self, "AUTH", self->password) && redis_link_got(&self->link, RESP_STATUS));
}

bool redis_source_select(struct redis_source *self, int64_t database)
{
    return ask(self, "SELECT", arena_print(self->arena, "%" PRId64, database));
}

bool redis_source_connect(struct redis_source *self, const struct address *address)
{
    if (self->link.is_open && self->address.port == address->port &&
        strcmp(self->address.host, address->host) == 0) {
        return true;
    }

    redis_link_close(&self->link);
    self->address = *address;
    return redis_link_open(&self->link, address, self->timeout_ms) && log_in(self) &&
           (self->database == 0 || (redis_source_select(self, self->database) &&
                                    redis_link_got(&self->link, RESP_STATUS)));
}

static bool has_field(const struct redis_source *self, const char *info, const char *name,
                      const char *value)
{
    return strcmp(redis_info_field(info, name, self->arena), value) == 0;
}

static bool read_info(struct redis_source *self, const char **info)
{
    if (!ask(self, "INFO", NULL)) {
        return false;
    }
    *info =
        arena_print(self->arena, "%s", self->link.part.type == RESP_BULK ? text_read(self) : "");
    return true;
}

/* A replica that has lost its master, or is being filled, answers SCAN like any other server. */
static bool check_replica(struct redis_source *self, const char *info)
{
    return !has_field(self, info, "master_link_status", "down") ||
           error_set(&self->link.problem,
                     "it is a replica that is not in step with its master, %s:%s, so its keys may "
                     "be old or missing. Import from the master or, if that is lost, first send "
                     "this server REPLICAOF NO ONE",
                     redis_info_field(info, "master_host", self->arena),
                     redis_info_field(info, "master_port", self->arena));
}

/* No ACL can forbid HELLO. */
static bool ask_mode(struct redis_source *self)
{
    const struct redis_part *part = &self->link.part;
    bool follows_mode = false;

    if (!ask(self, "HELLO", "2")) {
        return false;
    }
    for (int64_t left = 1;;) {
        if (part->type == RESP_ARRAY && (part->number < 0 || part->number > HELLO_PARTS_MAX)) {
            return redis_link_got(&self->link, RESP_BULK);
        }
        self->is_cluster |= follows_mode && strcmp(text_read(self), "cluster") == 0;
        follows_mode = strcmp(text_read(self), "mode") == 0;
        left += (part->type == RESP_ARRAY ? part->number : 0) - 1;
        if (left == 0) {
            return true;
        }
        if (!redis_link_read(&self->link, STATUS_MAX_BYTES)) {
            return false;
        }
    }
}

static bool read_cluster(struct redis_source *self, struct redis_cluster *cluster,
                         struct arena *arena)
{
    if (!ask(self, "CLUSTER", "NODES")) {
        return false;
    }
    if (!redis_link_got(&self->link, RESP_BULK)) {
        return error_wrap(&self->link.problem,
                          "it holds only a part of a Redis Cluster, and the rest cannot be found "
                          "without CLUSTER NODES");
    }
    return redis_cluster_parse(text_read(self), cluster, arena, &self->link.problem);
}

/* Only a master itself knows for sure which slots it has. */
static bool check_slots(struct redis_source *self, const struct redis_server *server)
{
    struct arena *arena = arena_create();
    struct redis_cluster cluster = {0};
    bool is_read = read_cluster(self, &cluster, arena);
    bool is_same = false;

    for (size_t i = 0; is_read && i < cluster.master_count; i++) {
        const struct redis_master *master = &cluster.masters[i];

        is_same |= master->is_myself && !master->is_moving_slots &&
                   strcmp(master->id, server->id) == 0 &&
                   strcmp(master->assignment, server->assignment) == 0;
    }
    arena_release(arena);
    return is_read && (is_same || error_set(&self->link.problem, "%s", REDIS_SLOTS_MOVED));
}

/* The server that was named keeps its address, which may be that of a tunnel. */
static bool list_masters(struct redis_source *self, const struct address *named)
{
    struct redis_cluster cluster = {0};
    uint64_t slot_count = 0;

    if (!read_cluster(self, &cluster, self->arena)) {
        return false;
    }
    for (size_t i = 0; i < cluster.master_count; i++) {
        const struct redis_master *master = &cluster.masters[i];
        struct redis_server server = {
            .address = master->is_myself ? *named : master->address,
            .id = master->id,
            .assignment = master->assignment,
        };

        if (server.address.host[0] != '\0') {
            ARENA_APPEND(self->arena, self->servers, self->server_count, server);
            slot_count += master->slot_count;
        }
    }
    return slot_count == REDIS_SLOT_COUNT ||
           error_set(&self->link.problem,
                     "it knows a master for %" PRIu64 " of its cluster's %d slots; see "
                     "`redis-cli --cluster check`",
                     slot_count, REDIS_SLOT_COUNT);
}

static bool check_server(struct redis_source *self, const struct redis_server *server,
                         const char **info)
{
    return redis_source_connect(self, &server->address) && read_info(self, info) &&
           (self->is_cluster ? check_slots(self, server) : check_replica(self, *info));
}

bool redis_source_survey(struct redis_source *self, const struct address *named)
{
    struct redis_server only = {.address = *named};

    if (!redis_source_connect(self, named) || !read_info(self, &only.info) ||
        (only.info[0] == '\0' && !ask_mode(self))) {
        return false;
    }
    self->is_cluster |= has_field(self, only.info, "cluster_enabled", "1");
    if (!self->is_cluster) {
        ARENA_APPEND(self->arena, self->servers, self->server_count, only);
        return check_replica(self, only.info);
    }

    bool is_fit = list_masters(self, named);
    for (size_t i = 0; is_fit && i < self->server_count; i++) {
        is_fit = check_server(self, &self->servers[i], &self->servers[i].info);
    }
    return is_fit;
}

/* Steps to the next line of INFO that counts a database's keys. */
static bool next_database(const char **info, int64_t *number, uint64_t *count)
{
    while ((*info = strstr(*info, "\ndb")) != NULL) {
        char *rest = NULL;

        *number = strtoll(*info + strlen("\ndb"), &rest, DECIMAL);
        *info = rest;
        if (strncmp(rest, ":keys=", strlen(":keys=")) == 0) {
            *count = strtoull(rest + strlen(":keys="), NULL, DECIMAL);
            return true;
        }
    }
    return false;
}

uint64_t redis_server_count_keys(const struct redis_server *server, uint32_t database)
{
    int64_t number = 0;
    uint64_t count = 0;

    for (const char *info = server->info; next_database(&info, &number, &count);) {
        if (number == database) {
            return count;
        }
    }
    return 0;
}

void redis_source_skip_database(const struct redis_source *self, int64_t database, uint64_t count,
                                struct skipped *skipped)
{
    skipped_add(skipped, arena_print(self->arena, "in database %" PRId64, database), count, NULL);
}

uint64_t redis_source_count_keys(const struct redis_source *self, bool takes_others,
                                 struct skipped *skipped)
{
    uint64_t total = 0;
    int64_t number = 0;
    uint64_t count = 0;

    for (size_t i = 0; i < self->server_count; i++) {
        for (const char *info = self->servers[i].info; next_database(&info, &number, &count);) {
            if (takes_others ? number >= DATABASE_COUNT : number != self->database) {
                redis_source_skip_database(self, number, count, skipped);
            }
            total += count;
        }
    }
    return total;
}

/* Each save starts the count of changes anew. */
static bool shows_writes(const struct redis_source *self, const char *before, const char *after)
{
    static const char *const changes = "rdb_changes_since_last_save";
    static const char *const saved = "rdb_last_save_time";
    bool has_saved = !has_field(self, after, saved, redis_info_field(before, saved, self->arena));

    return !has_field(self, after, changes,
                      has_saved ? "0" : redis_info_field(before, changes, self->arena));
}

bool redis_source_confirm(struct redis_source *self)
{
    for (size_t i = self->server_count; i-- > 0;) {
        const struct redis_server *server = &self->servers[i];
        const char *info = NULL;

        if (!check_server(self, server, &info)) {
            return false;
        }
        self->was_written |= shows_writes(self, server->info, info);
    }
    return true;
}

void redis_source_warn(const struct redis_source *self)
{
    const char *info = self->servers[0].info;

    if (info[0] == '\0') {
        complain(EXIT_DONE, "Redis does not allow INFO. So keys in databases that were left "
                            "out are not counted, and it may be a replica that is out of date.");
    }
    if (has_field(self, info, "role", "slave")) {
        complain(EXIT_DONE, "that server is a replica of %s:%s, and may lack its latest writes.",
                 redis_info_field(info, "master_host", self->arena),
                 redis_info_field(info, "master_port", self->arena));
    }
    if (self->was_written) {
        complain(EXIT_DONE, "Redis took writes during the copy, which may lack some of them. For "
                            "an exact copy, stop the writers first.");
    }
}
