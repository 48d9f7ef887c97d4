/* Why a link is down, as last seen. */
#include "transport/link_failure.h"

#include <errno.h>

#include "net/dialer.h"

void link_failure_note(struct link_failure *self, LinkFailure__Cause cause, const char *detail)
{
    self->cause = cause;
    self->is_current = true;
    error_set(&self->detail, "%s", detail);
}

void link_failure_note_close(struct link_failure *self, const struct stream *stream,
                             const char *address)
{
    if (stream->tls_failed) {
        link_failure_note(self, LINK_FAILURE__CAUSE__TLS, stream->problem);
    } else if (stream->problem != NULL &&
               strcmp(stream->problem, strerrordesc_np(ETIMEDOUT)) == 0) {
        link_failure_note(self, LINK_FAILURE__CAUSE__TIMED_OUT, address);
    } else if (!self->is_current) {
        link_failure_note(self, LINK_FAILURE__CAUSE__UNKNOWN, "");
    }
    self->is_current = false;
}

void link_failure_describe(const struct link_failure *self, int dialled, const char *address,
                           LinkFailure *out, struct arena *arena)
{
    struct address parsed;
    struct error ignored;

    if (dialled == 0) {
        out->cause = self->cause;
        out->detail = arena_print(arena, "%s", self->detail.text);
    } else if (dialled == DIALER_NO_SUCH_NAME) {
        out->cause = LINK_FAILURE__CAUSE__NO_SUCH_NAME;
        out->detail = arena_print(
            arena, "%s", address_parse(address, &parsed, &ignored) ? parsed.host : address);
    } else if (dialled == ECONNREFUSED || dialled == ETIMEDOUT) {
        out->cause =
            dialled == ETIMEDOUT ? LINK_FAILURE__CAUSE__TIMED_OUT : LINK_FAILURE__CAUSE__REFUSED;
        out->detail = arena_print(arena, "%s", address);
    } else {
        out->cause = LINK_FAILURE__CAUSE__UNREACHABLE;
        out->detail = arena_print(arena, "%s (%s)", address, strerror(dialled));
    }
}
