/* ringvote export: prints keys as JSON Lines. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "cli/commands/bulk/bulk.h"
#include "cli/commands/bulk/export_collection.h"
#include "cli/commands/bulk/incremental_sync.h"
#include "cli/commands/bulk/progress.h"
#include "cli/output.h"
#include "client/txn.h"

/* What a line takes beside its key and value, at the least. */
#define LINE_OVERHEAD_BYTES sizeof("{\"key\": \"\", \"value\": \"\"}")

static void print_line(const struct rv_result *item)
{
    json_t *object = json_object();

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
        print_line(item);
        *size_bytes += LINE_OVERHEAD_BYTES + item->key.size + item->value.size;
    } else {
        error_set(error, "%s", rv_scan_message(scan));
    }
    return status;
}

static enum exit_code run_export(const struct invocation *invocation)
{
    const char *prefix = invocation->argument_count > 0 ? invocation->arguments[0] : "";
    struct rv_scan *scan = rv_scan_open(invocation->client, rv_text(prefix), true, RV_READ_STRONG);
    struct progress progress = progress_start("Exporting");
    bool shows_progress = !isatty(STDOUT_FILENO);
    struct error error = {0};
    enum rv_status status = RV_OK;
    struct incremental_sync syncer = {0};
    int flush_errno = 0;

    while (!ferror(stdout) && flush_errno == 0) {
        size_t size_bytes = 0;

        status = print_next(invocation->client, scan, &size_bytes, &error);
        if (status != RV_OK) {
            break;
        }
        flush_errno = incremental_sync_add(&syncer, stdout, size_bytes) ? 0 : errno;
        progress.keys++;
        if (shows_progress) {
            progress_show(&progress);
        }
    }
    progress_end(&progress);

    enum exit_code code = EXIT_DONE;
    if (status != RV_OK && status != RV_NOT_FOUND) {
        code = status == RV_FAILED        ? EXIT_NEGATIVE
               : status == RV_UNAVAILABLE ? EXIT_UNAVAILABLE
                                          : EXIT_USAGE;
        complain_of(code, error.text,
                    arena_print(invocation->arena,
                                "The export is incomplete: it has %" PRIu64 " key%s.",
                                progress.keys, plural(progress.keys)));
    } else if (flush_errno != 0 && !ferror(stdout)) {
        code = complain(EXIT_USAGE, "cannot write to standard output: %s.", strerror(flush_errno));
    }
    rv_scan_close(scan);
    return code;
}

const struct command export_command = {
    .name = "export",
    .arguments = "[PREFIX]",
    .summary = "Print keys and values as JSON Lines",
    .details =
        "Each line is {\"key\", \"value\"}, with \"expiry_ms\" if the key expires, and with\n"
        "\"key_base64\" or \"value_base64\" for bytes that are not UTF-8. Like a scan, it is\n"
        "not of one instant: for that, use `ringvote backup`.\n"
        "A collection has \"type\" and \"elements\" in place of \"value\", and may take many "
        "lines.",
    .max_arguments = 1,
    .uses_cluster = true,
    .run = run_export,
};
