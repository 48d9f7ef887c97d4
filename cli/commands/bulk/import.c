/* ringvote import: writes the keys of a file in JSON Lines. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "base/invariant.h"
#include "base/text_file.h"
#include "cli/commands/bulk/bulk.h"
#include "cli/commands/bulk/json_line.h"
#include "cli/commands/bulk/loader.h"
#include "cli/commands/bulk/progress.h"
#include "cli/commands/bulk/redis_import.h"
#include "cli/commands/bulk/skipped.h"
#include "cli/commands/bulk/source.h"
#include "cli/output.h"
#include "cli/verdict.h"
#include "client/ask.h"
#include "client/client.h"

#define NOTHING_WRITTEN "Nothing was written."
#define READ_BYTES (64 * KIB)

/* As milliseconds this is in 1973, and as seconds in the year 5138. */
#define IMPLAUSIBLE_EXPIRY_MS 100000000000

/* One reading of the input. */
struct pass {
    const struct invocation *invocation;
    const struct source *source;
    struct loader *loader; /* NULL if the lines are only checked */
    struct progress progress;
    struct skipped skipped;
    size_t line_number; /* of the last one read */
    struct error problem;
    uint32_t databases; /* a bit for each that a line has named */
};

/* Between reads the loader has its turn, or a slow pipe would make its requests time out. */
static ssize_t read_input(void *context, char *to, size_t size)
{
    struct pass *self = context;
    int descriptor = fileno(self->source->stream);
    ssize_t got = 0;

    if (self->loader != NULL) {
        loader_await_input(self->loader, descriptor);
    }
    do {
        got = self->source->can_rewind
                  ? pread(descriptor, to, size, self->source->start + (off_t)self->progress.done)
                  : read(descriptor, to, size);
    } while (got < 0 && errno == EINTR);
    self->progress.done += got > 0 ? (uint64_t)got : 0;
    return got;
}

/* Returns false once the loader has failed. */
static bool write_entry(struct pass *self, const struct entry *entry, size_t line_number)
{
    if (!loader_has_expired(self->loader, entry)) {
        return loader_put(self->loader, entry, line_number);
    }
    if (entry->continues) {
        return true;
    }
    skipped_add(&self->skipped,
                entry->expiry_ms < IMPLAUSIBLE_EXPIRY_MS
                    ? "expired, as expiry_ms is not in milliseconds since 1970"
                    : "expired",
                1, &entry->key);
    return true;
}

/* Keys of several databases could replace each other in one. */
static bool choose_database(struct pass *self, struct entry *entry)
{
    uint32_t bit = UINT32_C(1) << entry->database;

    if (!option_given(self->invocation, "db")) {
        return true;
    }
    self->databases |= bit;
    entry->database = client_database(self->invocation->client);
    return self->databases == bit ||
           error_set(&self->problem, "it is for another database than the lines before it, and "
                                     "--db takes only one: use `ringvote export --db`");
}

static bool take_lines(struct pass *self, struct text_file *file, struct json_line *parser)
{
    enum text_status status;
    struct entry entry;
    Bytes line;

    while ((status = text_file_read_line(file, &line, &self->problem)) == TEXT_LINE) {
        size_t number = text_file_line_number(file);

        if (json_line_is_blank(line)) {
            continue;
        }
        if (!json_line_parse(parser, line, &entry, &self->problem) ||
            !choose_database(self, &entry)) {
            return error_wrap(&self->problem, "%s: line %zu", self->source->name, number);
        }
        if (self->loader != NULL && !write_entry(self, &entry, number)) {
            break;
        }
        self->progress.keys += !entry.continues;
        progress_show(&self->progress);
    }
    return status != TEXT_FAILED;
}

/* Returns false at a bad line. A failure of the loader ends it too, but is the loader's to tell. */
static bool run_pass(struct pass *self, const char *doing)
{
    char room[READ_BYTES];
    FILE *stream = fopencookie(self, "rb", (cookie_io_functions_t){.read = read_input});

    INVARIANT(stream != NULL);
    setvbuf(stream, room, _IOFBF, sizeof(room));
    self->progress = progress_start(doing);
    self->progress.total = self->source->size_bytes;

    struct text_file *file = text_file_of_stream(stream, self->source->name, JSON_LINE_MAX_BYTES);
    struct json_line parser = {0};
    bool is_valid = take_lines(self, file, &parser);
    if (self->loader != NULL) {
        loader_drain(self->loader);
    }

    progress_end(&self->progress);
    self->line_number = text_file_line_number(file);
    json_line_release(&parser);
    text_file_close(file);
    fclose(stream);
    return is_valid;
}

static const char *describe_remains(const struct loader_tally *tally, struct arena *arena)
{
    if (tally->code != EXIT_UNKNOWN) {
        return NOTHING_WRITTEN;
    }

    const char *written =
        tally->first_lacking > 1
            ? arena_print(arena, "Every line before line %" PRIu64 " was written. ",
                          tally->first_lacking)
            : "";
    const char *doubtful =
        tally->last_touched >= tally->first_lacking
            ? arena_print(arena, "Any of lines %" PRIu64 " to %" PRIu64 " may have been written. ",
                          tally->first_lacking, tally->last_touched)
            : "";
    return arena_print(arena,
                       "%s%sNo line after line %" PRIu64 " was written.\n"
                       "It is safe to import the same lines again.",
                       written, doubtful, max_u64(tally->last_touched, tally->first_lacking - 1));
}

static void report(const struct skipped *skipped, uint64_t written, bool as_json)
{
    if (as_json) {
        output_json(json_pack("{sI so*}", "keys", (json_int_t)written, "skipped",
                              skipped->count > 0 ? skipped_json(skipped) : NULL));
    } else if (skipped->count == 0) {
        printf("Imported %" PRIu64 " key%s.\n", written, plural(written));
    } else {
        printf("Imported %" PRIu64 " key%s, and skipped %" PRIu64 ":\n", written, plural(written),
               skipped->count);
        skipped_print(skipped, stdout);
    }
}

static enum exit_code write_lines(const struct invocation *invocation, const struct source *source,
                                  struct loader *loader)
{
    struct pass pass = {.invocation = invocation,
                        .source = source,
                        .loader = loader,
                        .skipped.arena = invocation->arena};
    bool is_valid = run_pass(&pass, "Importing");
    const struct loader_tally *tally = loader_tally(loader);
    bool as_json = option_given(invocation, "json");

    if (pass.skipped.count > 0 && (as_json || tally->failed || !is_valid)) {
        complain(EXIT_DONE, "some lines were skipped:");
        skipped_print(&pass.skipped, stderr);
    }
    if (tally->failed) {
        return complain_of(tally->code, tally->problem.text,
                           describe_remains(tally, invocation->arena));
    }
    if (!is_valid && tally->written == 0) {
        return complain_of(EXIT_USAGE, pass.problem.text, NOTHING_WRITTEN);
    }
    if (!is_valid) {
        return complain(EXIT_USAGE,
                        "%s.\nEvery line before it was written (%" PRIu64 " key%s). Line %zu and "
                        "those after it were not.",
                        pass.problem.text, tally->written, plural(tally->written),
                        pass.line_number);
    }

    report(&pass.skipped, tally->written, as_json);
    return verdict_after_write();
}

/* With no source, the keys come from Redis. */
static enum exit_code load_from(const struct invocation *invocation, const struct source *source)
{
    struct error error;
    const Routes *routes = client_ask_routes(invocation->client, invocation->arena, &error);
    if (routes == NULL) {
        return complain_of(EXIT_UNAVAILABLE, error.text, NOTHING_WRITTEN);
    }

    struct loader *loader = loader_create(invocation->client, routes, 0);
    enum exit_code code = source != NULL ? write_lines(invocation, source, loader)
                                         : redis_import(invocation, loader, routes);
    loader_destroy(loader);
    return code;
}

static enum exit_code import_file(const struct invocation *invocation, const char *path)
{
    struct source source;
    struct pass check = {.invocation = invocation, .source = &source};
    enum exit_code code = EXIT_DONE;

    if (!source_open(&source, path, &check.problem) ||
        (source.can_rewind && !run_pass(&check, "Checking"))) {
        code = complain_of(EXIT_USAGE, check.problem.text, NOTHING_WRITTEN);
    } else {
        if (isatty(fileno(source.stream))) {
            complain(EXIT_DONE, "reading JSON Lines from the terminal; end them with Ctrl-D.");
        }
        code = load_from(invocation, &source);
    }
    source_close(&source);
    return code;
}

static enum exit_code run_import(const struct invocation *invocation)
{
    bool has_file = invocation->argument_count > 0;

    if (option_given(invocation, "from-redis")) {
        return has_file ? complain(EXIT_USAGE, "import takes a FILE or --from-redis, not both.")
                        : load_from(invocation, NULL);
    }
    if (option_given(invocation, "redis-db") || option_given(invocation, "redis-user") ||
        option_given(invocation, "redis-password-file")) {
        return complain(EXIT_USAGE, "the options for Redis need --from-redis HOST:PORT.");
    }
    return import_file(invocation, has_file ? invocation->arguments[0] : "-");
}

const struct command import_command = {
    .name = "import",
    .arguments = "[FILE]",
    .summary = "Write keys from JSON Lines, or from a Redis server",
    .details =
        "The lines are those that `ringvote export` prints. Keys that exist are replaced.\n"
        "A line whose expiry has passed is skipped, and changes nothing.\n"
        "A file is checked first, so a bad line in it means that nothing is written. From a\n"
        "pipe, the lines before a bad one are written. An import is not one transaction.",
    .max_arguments = 1,
    .options =
        (const struct command_option[]){
            {"db", "N", "Write into this database, and not each key into its own"},
            {"from-redis", "HOST:PORT", "Copy the keys of that server, or of its whole cluster"},
            {"redis-db", "N", "Only this database of it, into 0 or --db (default: all)"},
            {"redis-user", "NAME", "Its user, if not the default one"},
            {"redis-password-file", "F", "Has its password; or set " REDIS_PASSWORD_VARIABLE},
            {0},
        },
    .uses_cluster = true,
    .run = run_import,
};
