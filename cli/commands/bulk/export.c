/* ringvote export: prints keys as JSON Lines. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "cli/commands/bulk/bulk.h"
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

static enum exit_code run_export(const struct invocation *invocation)
{
    const char *prefix = invocation->argument_count > 0 ? invocation->arguments[0] : "";
    struct rv_scan *scan = rv_scan_open(invocation->client, rv_text(prefix), true, RV_READ_STRONG);
    struct progress progress = progress_start("Exporting");
    bool shows_progress = !isatty(STDOUT_FILENO);
    const struct rv_result *item = NULL;
    enum rv_status status = RV_OK;
    struct incremental_sync syncer = {0};
    int flush_errno = 0;

    while (!ferror(stdout) && flush_errno == 0 && (status = rv_scan_next(scan, &item)) == RV_OK) {
        size_t size_bytes = LINE_OVERHEAD_BYTES + item->key.size + item->value.size;

        print_line(item);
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
        complain_of(code, rv_scan_message(scan),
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
        "not of one instant: for that, use `ringvote backup`.",
    .max_arguments = 1,
    .uses_cluster = true,
    .run = run_export,
};
