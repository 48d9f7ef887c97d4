/* ringvote export: prints keys as JSON Lines. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "cli/commands/bulk/bulk.h"
#include "cli/commands/bulk/export_collection.h"
#include "cli/commands/bulk/incremental_sync.h"
#include "cli/commands/bulk/progress.h"
#include "cli/output.h"
#include "client/ask.h"
#include "client/client.h"
#include "client/txn.h"

/* What a line takes beside its key and value, at the least. */
#define LINE_OVERHEAD_BYTES sizeof("{\"key\": \"\", \"value\": \"\"}")

static void print_line(uint32_t database, const struct rv_result *item)
{
    json_t *object = json_object();

    if (database != 0) {
        json_object_set_new(object, "db", json_integer(database));
    }
    output_json_set_bytes(object, "key", bytes_from_public(item->key));
    output_json_set_bytes(object, "value", bytes_from_public(item->value));
    if (item->expiry_ms != 0) {
        json_object_set_new(object, "expiry_ms", json_integer(item->expiry_ms));
    }
    output_json(object);
}

/* Prints the scan's next key. Returns RV_NOT_FOUND at the end. */
static enum rv_status print_next(struct rv_client *client, struct rv_scan *scan, size_t *size_bytes,
                                 struct error *error)
{
    const struct rv_result *item = NULL;
    enum rv_status status;

    while ((status = rv_scan_next(scan, &item)) == RV_OK && item->type != RV_TYPE_STRING) {
        status = export_collection(client, scan, item, size_bytes, error);
        if (status != RV_NOT_FOUND) {
            return status;
        }
    }

    if (status == RV_OK) {
        print_line(client_database(client), item);
        *size_bytes += LINE_OVERHEAD_BYTES + item->key.size + item->value.size;
    } else {
        error_set(error, "%s", rv_scan_message(scan));
    }
    return status;
}

struct output {
    struct progress progress;
    struct incremental_sync syncer;
    int flush_errno;
    struct error error;
};

/* Returns RV_NOT_FOUND at its end, and RV_OK if the output has failed. */
static enum rv_status print_database(struct rv_client *client, const char *prefix,
                                     struct output *output)
{
    struct rv_scan *scan = rv_scan_open(client, rv_text(prefix), true, RV_READ_STRONG);
    bool shows_progress = !isatty(STDOUT_FILENO);
    enum rv_status status = RV_OK;

    while (!ferror(stdout) && output->flush_errno == 0) {
        size_t size_bytes = 0;

        status = print_next(client, scan, &size_bytes, &output->error);
        if (status != RV_OK) {
            break;
        }
        output->flush_errno = incremental_sync_add(&output->syncer, stdout, size_bytes) ? 0 : errno;
        output->progress.keys++;
        if (shows_progress) {
            progress_show(&output->progress);
        }
    }
    rv_scan_close(scan);
    return status;
}

static enum rv_status print_databases(const struct invocation *invocation, struct output *output)
{
    const char *prefix = invocation->argument_count > 0 ? invocation->arguments[0] : "";
    struct rv_client *client = invocation->client;
    enum rv_status status = print_database(client, prefix, output);

    if (status != RV_NOT_FOUND || option_given(invocation, "db")) {
        return status;
    }

    const Routes *routes = client_ask_routes(client, invocation->arena, &output->error);
    if (routes == NULL || routes_are_of_version_1(routes)) {
        return routes == NULL ? RV_UNAVAILABLE : status;
    }
    for (uint32_t database = 1; database < DATABASE_COUNT && status == RV_NOT_FOUND; database++) {
        client_set_database(client, database);
        status = print_database(client, prefix, output);
    }
    return status;
}

static enum exit_code run_export(const struct invocation *invocation)
{
    struct output output = {.progress = progress_start("Exporting")};
    enum rv_status status = print_databases(invocation, &output);
    uint64_t keys = output.progress.keys;

    progress_end(&output.progress);
    if (status != RV_OK && status != RV_NOT_FOUND) {
        return complain_of(status == RV_FAILED        ? EXIT_NEGATIVE
                           : status == RV_UNAVAILABLE ? EXIT_UNAVAILABLE
                                                      : EXIT_USAGE,
                           output.error.text,
                           arena_print(invocation->arena,
                                       "The export is incomplete: it has %" PRIu64 " key%s.", keys,
                                       plural(keys)));
    }
    if (output.flush_errno != 0 && !ferror(stdout)) {
        return complain(EXIT_USAGE, "cannot write to standard output: %s.",
                        strerror(output.flush_errno));
    }
    return EXIT_DONE;
}

const struct command export_command = {
    .name = "export",
    .arguments = "[PREFIX]",
    .summary = "Print keys and values as JSON Lines",
    .details =
        "Each line is {\"key\", \"value\"}, with \"expiry_ms\" if the key expires, and with\n"
        "\"key_base64\" or \"value_base64\" for bytes that are not UTF-8. Like a scan, it is\n"
        "not of one instant: for that, use `ringvote backup`.\n"
        "A key in another database than 0 has \"db\".\n"
        "A collection has \"type\" and \"elements\" in place of \"value\", and may take many "
        "lines.",
    .max_arguments = 1,
    .options =
        (const struct command_option[]){{"db", "N", "Only this database (default: all)"}, {0}},
    .uses_cluster = true,
    .run = run_export,
};
