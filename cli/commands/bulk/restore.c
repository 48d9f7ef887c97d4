/* ringvote restore: closes an empty cluster, fills it from a backup, and opens it again. */
#include <inttypes.h>
#include <time.h>

#include "access/user_changes.h"
#include "cli/commands/bulk/bulk.h"
#include "cli/commands/bulk/loader.h"
#include "cli/commands/bulk/progress.h"
#include "cli/commands/bulk/source.h"
#include "cli/commands/cluster/admin.h"
#include "cli/commands/user/user_list.h"
#include "cli/output.h"
#include "cli/verdict.h"
#include "client/ask.h"
#include "client/client.h"
#include "command/op.h"
#include "ring/restore.h"

#define NOTHING_CHANGED "Nothing was changed."
#define MAP_CHECK_US (10 * MILLISECOND_US)

/* Two restores that start together must not choose the same number. */
#define NUMBER_SPREAD 1024

struct restore {
    const struct invocation *invocation;
    struct rv_client *client;
    struct source source; /* has no stream with --abandon */
    struct archive_summary summary;
    const Routes *routes;
    const Map *map; /* of the routes */
    uint64_t number;
    uint64_t expired_count;
    uint64_t user_count; /* of the backup's, those whose name the cluster now has */
    struct error problem;
};

/* One operation on each whole shard. */
struct round {
    struct error *problem;
    size_t awaited;
    bool has_ended;
    enum exit_code code;
    uint64_t sum;
};

static void on_shard_answered(void *context, const struct client_outcome *outcome)
{
    struct round *round = context;
    const Reply *reply = outcome->message;

    if (reply->status == REPLY__STATUS__DONE) {
        round->sum += (uint64_t)reply->results[0]->number;
    } else {
        round->code = reply->status == REPLY__STATUS__DENIED ? EXIT_USAGE : EXIT_UNAVAILABLE;
        error_set(round->problem, "%s",
                  reply->failure != NULL ? failure_text(reply->failure->reason) : reply->message);
    }
    round->has_ended = --round->awaited == 0;
}

/* `number` is for Request.restore. */
static struct round run_on_every_shard(struct restore *self, Op__Kind kind, uint64_t number)
{
    struct driver *driver = client_driver(self->client, &self->problem);
    struct round round = {.problem = &self->problem, .awaited = self->map->n_shards};
    struct arena *arena = arena_create();

    for (uint32_t shard = 0; shard < self->map->n_shards; shard++) {
        Request *request = message_create(&request__descriptor, arena);
        Op *op = message_create(&op__descriptor, arena);

        op->kind = kind;
        op->shard = shard;
        op->flags =
            routes_are_of_version_1(self->routes) ? OP__FLAG__NONE : OP__FLAG__ALL_DATABASES;
        ARENA_APPEND(arena, request->ops, request->n_ops, op);
        request->restore = number;
        request->timeout_ms = client_timeout_ms(self->client);
        client_core_submit(driver_core(driver), request, arena, on_shard_answered, &round);
    }
    driver_run(driver, &round.has_ended, NEVER);
    arena_release(arena);
    return round;
}

/* Waits for a map that has this restore, or a later one. */
static bool fetch_map(struct restore *self)
{
    uint64_t deadline_us = driver_now_us() + client_timeout_ms(self->client) * MILLISECOND_US;

    while (driver_now_us() < deadline_us) {
        struct arena *arena = arena_create();
        const Routes *routes = client_ask_routes(self->client, arena, &self->problem);
        bool is_current = routes != NULL && restore_number(routes->map) >= self->number;

        if (is_current) {
            self->routes = routes;
            self->map = routes->map;
            arena_depend_on(self->invocation->arena, arena);
        }
        arena_release(arena);
        if (routes == NULL || is_current) {
            return is_current;
        }
        client_pause(self->client, MAP_CHECK_US);
    }
    return error_set(&self->problem, "the new map has not reached the node that answers");
}

static AdminRequest *request_for(const struct restore *self, Restore__Stage stage)
{
    AdminRequest *request = message_create(&admin_request__descriptor, self->invocation->arena);

    request->kind = ADMIN_REQUEST__KIND__RESTORE;
    request->restore = message_create(&restore__descriptor, self->invocation->arena);
    request->restore->number = self->number;
    request->restore->stage = stage;
    return request;
}

static bool change_directory(struct restore *self, AdminRequest *request)
{
    const AdminReply *reply =
        client_ask(self->client, MESSAGE_ADMIN_REQ, request, MESSAGE_ADMIN_REPLY,
                   self->invocation->arena, &self->problem);

    return reply != NULL && (reply->status == ADMIN_REPLY__STATUS__DONE ||
                             error_set(&self->problem, "%s", reply->message));
}

static bool enter_stage(struct restore *self, Restore__Stage stage)
{
    return change_directory(self, request_for(self, stage));
}

static enum exit_code begin(struct restore *self)
{
    uint64_t taken_us = (uint64_t)self->summary.taken_ms * MILLISECOND_US;
    struct timespec now;
    uint64_t epoch = 0;

    clock_gettime(CLOCK_REALTIME, &now);
    uint64_t now_us = (uint64_t)now.tv_sec * SECOND_US + (uint64_t)now.tv_nsec / MILLISECOND_US;
    self->number =
        restore_choose_number(self->map, self->summary.highest_version, taken_us, now_us) +
        driver_random() % NUMBER_SPREAD;
    return admin_send(self->invocation, request_for(self, RESTORE__STAGE__CLOSING), &epoch);
}

static enum exit_code refuse_data(uint64_t key_count)
{
    return complain(EXIT_USAGE,
                    "the cluster holds %" PRIu64
                    " key%s, and a restore needs an empty one.\n" NOTHING_CHANGED
                    " Check --servers, or restore into a new cluster.",
                    key_count, plural(key_count));
}

static enum exit_code leave_unfinished(const struct restore *self)
{
    return complain_of(EXIT_UNKNOWN, self->problem.text,
                       "While `ringvote status` says that a restore is unfinished, the cluster "
                       "serves no keys.\nIt is safe to run this command again.");
}

static bool load_key(struct restore *self, struct loader *loader, const struct entry *entry,
                     uint64_t position)
{
    bool has_expired = loader_has_expired(loader, entry);

    self->expired_count += has_expired && entry_counts(entry);
    return has_expired || loader_put(loader, entry, position);
}

static bool load_keys(struct restore *self, struct archive_reader *reader)
{
    const struct archive_summary *read = archive_reader_summary(reader);
    struct loader *loader = loader_create(self->client, self->routes, self->number);
    struct progress progress = progress_start("Restoring");
    struct entry entry;
    enum archive_part part;

    progress.total = self->summary.size_bytes;
    do {
        part = archive_read(reader, &entry, &self->problem);
        progress.keys = loader_tally(loader)->written;
        progress.done = read->size_bytes;
        progress_show(&progress);
    } while (part == ARCHIVE_KEY && load_key(self, loader, &entry, read->keys));

    bool is_loaded = loader_drain(loader);
    if (!is_loaded) {
        self->problem = loader_tally(loader)->problem;
    } else if (part != ARCHIVE_END || memcmp(read, &self->summary, sizeof(*read)) != 0) {
        is_loaded = error_set(&self->problem, "%s changed while it was read", self->source.name);
    }
    progress_end(&progress);
    loader_destroy(loader);
    return is_loaded;
}

static bool wants_users(const struct restore *self)
{
    return self->source.stream != NULL && !option_given(self->invocation, "keys-only");
}

/* Returns false if the user stays out. */
static bool explain_user(const User *saved, const Access *access, struct arena *arena)
{
    const User *present = user_named(access, bytes_of_text(saved->name));
    const char *name = output_quote(bytes_of_text(saved->name), arena);

    if (present == NULL && user_was_removed(access, saved->name)) {
        complain(EXIT_DONE, "user %s is not restored, as %s. `ringvote user add` makes it anew.",
                 name,
                 access->removed_overflowed
                     ? "this cluster has removed too many users to tell whether it was one"
                     : "it was removed from this cluster");
        return false;
    }
    if (present != NULL && !bytes_equal(present->id, saved->id)) {
        complain(EXIT_DONE, "the cluster has a user %s of its own, which stays as it is.",
                 present->name);
    } else if (present != NULL &&
               !bytes_equal(message_pack(present, arena), message_pack(saved, arena))) {
        complain(EXIT_DONE, "user %s keeps its present password and rights, not the backup's.",
                 present->name);
    }
    return true;
}

/* A user that the cluster has already stays as it is, so whoever runs this is not locked out. */
static bool load_users(struct restore *self, Access *saved)
{
    struct arena *arena = self->invocation->arena;
    const Access *present = user_list_ask(self->client, true, arena, &self->problem);
    AdminRequest request = ADMIN_REQUEST__INIT;
    Access wanted = *saved;

    if (present == NULL) {
        return false;
    }

    /* A directory of version 1 would take the removed ones. */
    wanted.users = NULL;
    wanted.n_users = 0;
    for (size_t i = 0; i < saved->n_users; i++) {
        if (explain_user(saved->users[i], present, arena)) {
            ARENA_APPEND(arena, wanted.users, wanted.n_users, saved->users[i]);
        }
    }
    self->user_count = wanted.n_users;

    request.kind = ADMIN_REQUEST__KIND__USERS_RESTORE;
    request.access = &wanted;
    return change_directory(self, &request);
}

static uint64_t count_rescues(const Map *map)
{
    uint64_t count = 0;

    for (size_t shard = 0; shard < map->n_shards; shard++) {
        count += map->shards[shard]->rescues;
    }
    return count;
}

static bool load(struct restore *self)
{
    uint64_t rescues = count_rescues(self->map);
    struct archive_reader *reader = archive_reader_create(self->source.stream, NULL);
    bool is_loaded = source_rewind(&self->source, &self->problem) && load_keys(self, reader) &&
                     (!wants_users(self) || load_users(self, archive_reader_users(reader))) &&
                     fetch_map(self);

    archive_reader_destroy(reader);
    return is_loaded &&
           (count_rescues(self->map) == rescues ||
            error_set(&self->problem, "a forced recovery may have lost keys that were restored"));
}

/* The shards open when their leaders see the map. Waiting for that is only a courtesy. */
static bool end(struct restore *self)
{
    if (!enter_stage(self, RESTORE__STAGE__ENDED)) {
        return false;
    }
    run_on_every_shard(self, OP__KIND__COUNT, 0);
    return true;
}

static enum exit_code fill_closed_cluster(struct restore *self)
{
    bool abandons = self->source.stream == NULL;

    if (!fetch_map(self)) {
        return leave_unfinished(self);
    }

    /* Keys may have been written since the first look. Now no more can be. */
    bool has_leftovers = self->map->restore->stage == RESTORE__STAGE__LOADING;
    struct round round =
        run_on_every_shard(self, has_leftovers ? OP__KIND__CLEAR : OP__KIND__COUNT, self->number);
    if (round.code != EXIT_DONE) {
        return leave_unfinished(self);
    }
    if (round.sum > 0 && !abandons) {
        return end(self) ? refuse_data(round.sum) : leave_unfinished(self);
    }

    bool is_loaded = abandons || (enter_stage(self, RESTORE__STAGE__LOADING) && load(self));
    return is_loaded && end(self) ? EXIT_DONE : leave_unfinished(self);
}

/* Tries on a copy what the directory will be asked to do. */
static bool users_fit(struct restore *self, Access *present)
{
    struct archive_reader *reader = archive_reader_create(self->source.stream, NULL);
    AdminRequest request = ADMIN_REQUEST__INIT;
    Map trial = MAP__INIT;
    struct entry entry;
    bool fits = source_rewind(&self->source, &self->problem) &&
                archive_read(reader, &entry, &self->problem) != ARCHIVE_BAD;

    request.kind = ADMIN_REQUEST__KIND__USERS_RESTORE;
    request.access = archive_reader_users(reader);
    trial.access = present;
    fits = fits && user_change_apply(&trial, &request, self->invocation->arena, &self->problem);
    archive_reader_destroy(reader);
    return fits || error_wrap(&self->problem, "the backup's users cannot be restored");
}

static enum exit_code restore_cluster(struct restore *self)
{
    Access *users = user_list_ask(self->client, true, self->invocation->arena, &self->problem);

    if (users == NULL || !fetch_map(self)) {
        return complain_of(EXIT_UNAVAILABLE, self->problem.text, NOTHING_CHANGED);
    }
    if (wants_users(self) && !users_fit(self, users)) {
        return complain_of(EXIT_USAGE, self->problem.text,
                           NOTHING_CHANGED " --keys-only leaves the users out.");
    }
    if (!restore_is_unfinished(self->map)) {
        if (self->source.stream == NULL) {
            return complain_of(EXIT_NEGATIVE, "no restore is unfinished", NOTHING_CHANGED);
        }

        struct round round = run_on_every_shard(self, OP__KIND__COUNT, 0);
        if (round.code != EXIT_DONE) {
            return complain_of(round.code, self->problem.text, NOTHING_CHANGED);
        }
        if (round.sum > 0) {
            return refuse_data(round.sum);
        }
    }

    enum exit_code code = begin(self);
    return code == EXIT_DONE ? fill_closed_cluster(self) : code;
}

static enum exit_code run_restore(const struct invocation *invocation)
{
    struct restore self = {.invocation = invocation, .client = invocation->client};
    bool abandons = option_given(invocation, "abandon");
    enum exit_code code = EXIT_DONE;

    if (abandons == (invocation->argument_count > 0)) {
        return complain(
            EXIT_USAGE,
            "restore takes either a FILE or --abandon.\nSee `ringvote restore --help`.");
    }
    if (abandons && option_given(invocation, "keys-only")) {
        return complain(EXIT_USAGE, "--keys-only is for a FILE, and cannot go with --abandon.");
    }
    if (abandons || (source_open(&self.source, invocation->arguments[0], &self.problem) &&
                     source_check_backup(&self.source, true, &self.summary, &self.problem))) {
        code = restore_cluster(&self);
    } else {
        code = complain_of(EXIT_USAGE, self.problem.text, NOTHING_CHANGED);
    }
    source_close(&self.source);

    if (code == EXIT_DONE && !abandons) {
        self.summary.keys -= self.expired_count;
        self.summary.users = self.user_count;
        print_backup_summary(invocation, stdout, "Restored", &self.summary, self.expired_count);
    }
    return code == EXIT_DONE ? verdict_after_write() : code;
}

const struct command restore_command = {
    .name = "restore",
    .arguments = "FILE",
    .summary = "Fill an empty cluster of any size from a backup",
    .details = "The whole file is checked first; `-` is standard input, which is kept in TMPDIR\n"
               "(default /var/tmp) meanwhile. The cluster serves no keys until the restore has\n"
               "ended. If it stops half way, run it again.\n"
               "Users that the cluster has, or has removed, stay as they are.\n"
               "The timeout bounds each wait, not the whole run.",
    .max_arguments = 1,
    .options =
        (const struct command_option[]){
            {"keys-only", NULL, "Leave the cluster's users as they are, and add none"},
            {"abandon", NULL,
             "In place of FILE: delete the keys of an unfinished restore, and serve"},
            {0},
        },
    .uses_cluster = true,
    .run = run_restore,
};
