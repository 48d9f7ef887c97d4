/* The parts of a running daemon that its HTTP port looks at. */
#include "daemon/observed.h"

#include <ctype.h>

#include "cluster/roster.h"

void observed_answer_not_joined(const struct observed *self, struct evhttp_request *request)
{
    struct arena *arena = arena_create();
    const char *clause = atlas_explain_wait(roster_atlas(self->logic->roster(self->logic)), arena);

    http_answer_line(request, HTTP_STATUS_UNAVAILABLE,
                     arena_print(arena, "%c%s.", toupper((unsigned char)clause[0]), clause + 1));
    arena_release(arena);
}
