/* ringvote backup: has every shard pinned at one instant, and writes their keys to a file. */
#include <signal.h>

#include "base/checksum.h"
#include "cli/commands/bulk/bulk.h"
#include "cli/commands/bulk/destination.h"
#include "cli/commands/bulk/progress.h"
#include "cli/commands/bulk/source.h"
#include "cli/commands/user/user_list.h"
#include "cli/output.h"
#include "client/ask.h"
#include "client/client.h"
#include "ring/map.h"

/* Longer than workers rest between two barriers. */
#define RETRY_PAUSE_US (150 * MILLISECOND_US)

/* A node that has pins, and how far they have been read. */
struct holder {
    uint32_t node;
    uint32_t shard; /* past the last when it is done */
    uint32_t database;
    struct buffer from;
    struct buffer from_element;
};

struct backup {
    struct rv_client *client;
    struct arena *arena;
    const Map *map;
    const Instant *instant;
    struct holder *holders;
    size_t holder_count;

    struct destination destination;
    struct archive_writer *writer;
    struct progress progress;
    struct error problem;
};

static uint64_t deadline_from_now(const struct backup *self)
{
    return driver_now_us() + client_timeout_ms(self->client) * MILLISECOND_US;
}

/* Returns false, at once, if there is no time for another try. */
static bool pause_before_retry(const struct backup *self, uint64_t deadline_us)
{
    if (driver_now_us() + RETRY_PAUSE_US >= deadline_us) {
        return false;
    }
    client_pause(self->client, RETRY_PAUSE_US + driver_random() % RETRY_PAUSE_US);
    return true;
}

static bool pin_instant(struct backup *self)
{
    uint64_t deadline_us = deadline_from_now(self);

    do {
        Question question = QUESTION__INIT;
        const Instant *instant = client_ask(self->client, MESSAGE_BACKUP_REQ, &question,
                                            MESSAGE_INSTANT, self->arena, &self->problem);
        if (instant == NULL) {
            return false;
        }
        if (instant->error[0] == '\0') {
            self->instant = instant;
            return instant->n_holders == self->map->n_shards ||
                   error_set(&self->problem, "kvd has not pinned every shard");
        }
        error_set(&self->problem, "%s", instant->error);
    } while (pause_before_retry(self, deadline_us));
    return false;
}

static void list_holders(struct backup *self)
{
    for (uint32_t shard = 0; shard < self->instant->n_holders; shard++) {
        struct holder holder = {.node = self->instant->holders[shard], .shard = shard};
        bool is_new = true;

        for (size_t i = 0; i < self->holder_count; i++) {
            is_new &= self->holders[i].node != holder.node;
        }
        if (is_new) {
            ARENA_APPEND(self->arena, self->holders, self->holder_count, holder);
        }
    }
}

static PageReq page_request(const struct backup *self, const struct holder *holder)
{
    PageReq request = PAGE_REQ__INIT;

    request.backup = self->instant->backup;
    request.node = holder->node;
    request.shard = holder->shard;
    request.database = holder->database;
    request.from = buffer_bytes(&holder->from);
    request.from_element = buffer_bytes(&holder->from_element);
    request.knows_types = true;
    return request;
}

/* NULL on failure. */
static const Page *fetch_page(struct backup *self, const struct holder *holder, struct arena *arena)
{
    uint64_t deadline_us = deadline_from_now(self);
    const Page *page = NULL;

    do {
        PageReq request = page_request(self, holder);
        page = client_ask(self->client, MESSAGE_PAGE_REQ, &request, MESSAGE_PAGE, arena,
                          &self->problem);
        if (page == NULL || page->keys != NULL) {
            return page;
        }
        error_set(&self->problem, "cannot read shard %u from %s: %s", holder->shard,
                  map_node_name(self->map, holder->node), page->error);
    } while (!page->is_final && pause_before_retry(self, deadline_us));
    return NULL;
}

/* Returns false if no kvd answers. A node that does not hear this drops its pins by itself. */
static bool release(struct backup *self, struct holder *holder)
{
    PageReq request = page_request(self, holder);
    struct error ignored;

    request.release = true;
    holder->shard = (uint32_t)self->instant->n_holders;
    return client_ask(self->client, MESSAGE_PAGE_REQ, &request, MESSAGE_PAGE, self->arena,
                      &ignored) != NULL;
}

static void move_past(struct backup *self, struct holder *holder, const Page *page)
{
    holder->from.size = 0;
    holder->from_element.size = 0;
    if (page->keys->more) {
        buffer_append(&holder->from, page->keys->value);
        buffer_append(&holder->from_element, page->keys->next);
        return;
    }

    holder->database = page->next_database;
    if (holder->database != 0) {
        return;
    }

    for (uint32_t shard = holder->shard + 1; shard < self->instant->n_holders; shard++) {
        if (self->instant->holders[shard] == holder->node) {
            holder->shard = shard;
            return;
        }
    }
    release(self, holder);
}

static enum exit_code write_page(struct backup *self, const struct holder *holder,
                                 const Result *page, struct arena *arena)
{
    size_t size_bytes = 0;

    for (size_t i = 0; i < page->n_items; i++) {
        const Item *item = page->items[i];
        struct entry entry = {
            .database = holder->database,
            .key = item->key,
            .value = item->value,
            .expiry_ms = item->expiry_ms,
            .is_piece = item->type != KEY_TYPE__STRING,
            .continues = i == 0 && holder->from_element.size > 0,
        };

        if (checksum_of(item->value) != item->checksum) {
            error_set(&self->problem,
                      "the value of %s does not match its checksum; run `ringvote verify`",
                      output_quote(item->key, arena));
            return EXIT_NEGATIVE;
        }
        archive_write_key(self->writer, &entry);
        size_bytes += item->key.len + item->value.len;
        self->progress.keys += entry_counts(&entry);
    }
    self->progress.done = self->progress.keys;
    return destination_advance(&self->destination, size_bytes, &self->problem) ? EXIT_DONE
                                                                               : EXIT_USAGE;
}

static enum exit_code copy_page(struct backup *self, struct holder *holder)
{
    struct arena *arena = arena_create();
    const Page *page = fetch_page(self, holder, arena);
    enum exit_code code =
        page != NULL ? write_page(self, holder, page->keys, arena) : EXIT_UNAVAILABLE;

    if (code == EXIT_DONE) {
        move_past(self, holder, page);
        progress_show(&self->progress);
    }
    arena_release(arena);
    return code;
}

static bool is_done(const struct backup *self, const struct holder *holder)
{
    return holder->shard == self->instant->n_holders;
}

/* The holders take turns, so that none finds its pins idle. */
static enum exit_code copy_keys(struct backup *self)
{
    enum exit_code code = EXIT_DONE;

    self->progress = progress_start("Backing up");
    self->progress.total = self->instant->key_count;
    for (size_t turn = 0, done = 0; code == EXIT_DONE && done < self->holder_count; turn++) {
        struct holder *holder = &self->holders[turn % self->holder_count];
        if (!is_done(self, holder)) {
            code = copy_page(self, holder);
            done += is_done(self, holder);
        }
    }
    progress_end(&self->progress);
    return code;
}

static void release_all(struct backup *self)
{
    bool answers = true;

    for (size_t i = 0; i < self->holder_count; i++) {
        answers = answers && (is_done(self, &self->holders[i]) || release(self, &self->holders[i]));
        buffer_release(&self->holders[i].from);
        buffer_release(&self->holders[i].from_element);
    }
}

static enum exit_code take_backup(struct backup *self, struct archive_summary *summary)
{
    const Routes *routes = client_ask_routes(self->client, self->arena, &self->problem);

    self->map = routes != NULL ? routes->map : NULL;
    if (routes == NULL || !pin_instant(self)) {
        return EXIT_UNAVAILABLE;
    }
    list_holders(self);

    /* Only now, so that a user who was removed before the instant is not saved. */
    const Access *users = user_list_ask(self->client, true, self->arena, &self->problem);
    if (users == NULL) {
        release_all(self);
        return EXIT_UNAVAILABLE;
    }

    *summary = (struct archive_summary){
        .cluster_id = self->map->cluster_id,
        .taken_ms = self->instant->time_ms,
        .highest_version = self->instant->highest_version,
    };
    self->writer = archive_writer_create(self->destination.stream, summary, users);

    enum exit_code code = copy_keys(self);
    release_all(self);
    *summary = archive_writer_finish(self->writer, code == EXIT_DONE);
    if (code == EXIT_DONE && !destination_commit(&self->destination, &self->problem)) {
        return EXIT_USAGE;
    }
    return code;
}

static enum exit_code run_check(const struct invocation *invocation)
{
    struct source source;
    struct archive_summary summary;
    struct error error;
    enum exit_code code = EXIT_DONE;

    if (!source_open(&source, invocation->arguments[0], &error)) {
        code = complain(EXIT_USAGE, "%s.", error.text);
    } else if (!source_check_backup(&source, false, &summary, &error)) {
        code = complain_of(EXIT_NEGATIVE, error.text, "It cannot be restored.");
    } else {
        print_backup_summary(invocation, stdout, "The backup is whole, with", &summary, 0);
    }
    source_close(&source);
    return code;
}

static enum exit_code run_backup(const struct invocation *invocation)
{
    if (option_given(invocation, "check")) {
        return run_check(invocation);
    }

    /* As errors, these still let the pins be released and the temporary file removed. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    struct backup self = {.client = invocation->client, .arena = invocation->arena};
    struct archive_summary summary;
    enum exit_code code = EXIT_USAGE;
    if (destination_open(&self.destination, invocation->arguments[0], self.arena, &self.problem)) {
        code = take_backup(&self, &summary);
    }
    destination_close(&self.destination);

    if (code != EXIT_DONE && self.destination.is_in_place) {
        return complain_of(code, self.problem.text,
                           "The backup is there and complete, but a power cut may still undo it.");
    }
    if (code != EXIT_DONE) {
        return complain_of(code, self.problem.text,
                           code == EXIT_UNAVAILABLE && !client_was_denied(self.client)
                               ? "No backup was made. See `ringvote status`, and run this again."
                               : "No backup was made.");
    }
    print_backup_summary(invocation, self.destination.is_standard_output ? stderr : stdout,
                         "Backed up", &summary, 0);
    return EXIT_DONE;
}

const struct command backup_command = {
    .name = "backup",
    .arguments = "FILE",
    .summary = "Save all databases as of one instant, and the users",
    .details =
        "The cluster goes on serving. FILE appears, or is replaced, only when it is complete,\n"
        "and only its owner may read it. `-` is standard output, or with --check input.\n"
        "The timeout bounds each wait, not the whole run.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options =
        (const struct command_option[]){
            {"check", NULL, "Only test FILE, with no cluster; exits 1 if it is damaged"},
            {0},
        },
    .uses_cluster = true,
    .offline_option = "check",
    .run = run_backup,
};
