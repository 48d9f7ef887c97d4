/* The crash point that is armed in this process. */
#include "transport/crash_trigger.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/text_file.h"

static void arm(struct crash_trigger *self, const char *name, enum peer_kind role)
{
    struct crash_point point;

    if (!crash_point_find(name, &point) || !crash_point_applies(&point, role)) {
        log_warning("%s has no crash point '%s'; see `ringvote local kill --at list`",
                    peer_kind_name(role), name);
        return;
    }
    *self = (struct crash_trigger){.armed = true, .point = point};
    log_info("armed crash point %s", point.name);
}

void crash_trigger_arm_from(struct crash_trigger *self, const char *directory, enum peer_kind role)
{
    char path[PATH_MAX];
    struct error error;
    Bytes name;

    snprintf(path, sizeof(path), "%s/" CRASH_POINT_FILE, directory);
    struct text_file *file = text_file_open(path, CRASH_POINT_NAME_BYTES, &error);
    if (file == NULL) {
        return;
    }

    if (text_file_read_line(file, &name, &error) == TEXT_LINE) {
        arm(self, (const char *)name.data, role);
    } else {
        log_warning("%s does not hold the name of a crash point", path);
    }
    text_file_close(file);
    unlink(path);
}

static bool carries_entries(const RaftBatch *batch)
{
    for (size_t i = 0; i < batch->n_messages; i++) {
        if (batch->messages[i]->n_entries > 0) {
            return true;
        }
    }
    return false;
}

bool crash_trigger_matches(const struct crash_trigger *self, enum crash_event event,
                           unsigned subject, const void *message)
{
    if (!self->armed || self->point.event != event || self->point.subject != subject) {
        return false;
    }
    return message == NULL || subject != MESSAGE_RAFT || carries_entries(message);
}

void crash_trigger_fire(const struct crash_trigger *self)
{
    log_warning("killing itself at crash point %s", self->point.name);
    raise(SIGKILL);
    abort();
}
