/* The table of bulk commands, and what they print alike. */
#include "cli/commands/bulk/bulk.h"

#include <inttypes.h>
#include <time.h>

#include "cli/commands/bulk/progress.h"
#include "cli/output.h"

enum {
    SECOND_MS = 1000,
    DATE_BYTES = 64,
};

const struct command *const bulk_commands[] = {
    &backup_command, &restore_command, &export_command, &import_command, NULL,
};

void print_backup_summary(const struct invocation *invocation, FILE *stream, const char *opening,
                          const struct archive_summary *summary, uint64_t expired_count)
{
    if (option_given(invocation, "json")) {
        json_t *object = json_pack(
            "{sI sI sI sI}", "keys", (json_int_t)summary->keys, "users", (json_int_t)summary->users,
            "bytes", (json_int_t)summary->size_bytes, "taken_ms", (json_int_t)summary->taken_ms);
        if (expired_count > 0) {
            json_object_set_new(object, "expired", json_integer((json_int_t)expired_count));
        }
        json_dumpf(object, stream, 0);
        fputc('\n', stream);
        json_decref(object);
        return;
    }

    time_t taken_s = summary->taken_ms / SECOND_MS;
    struct tm taken;
    char date[DATE_BYTES] = "an unknown time";
    if (gmtime_r(&taken_s, &taken) != NULL) {
        strftime(date, sizeof(date), "%Y-%m-%d %H:%M:%S UTC", &taken);
    }
    fprintf(stream, "%s %" PRIu64 " key%s and %" PRIu64 " user%s as of %s (%" PRIu64 " bytes).\n",
            opening, summary->keys, plural(summary->keys), summary->users, plural(summary->users),
            date, summary->size_bytes);
    if (expired_count > 0) {
        fprintf(stream, "Left out %" PRIu64 " key%s that had expired since.\n", expired_count,
                plural(expired_count));
    }
}

enum exit_code complain_of(enum exit_code code, const char *problem, const char *consequence)
{
    size_t length = strlen(problem);

    /* A message from kvd may have its full stop. */
    return complain(code, "%s%s\n%s", problem, length > 0 && problem[length - 1] == '.' ? "" : ".",
                    consequence);
}
