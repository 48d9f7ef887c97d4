/* The parts of a running daemon that its HTTP port looks at. */
#include "status/monitored.h"

#include <ctype.h>

#include "cluster/cluster_view.h"

void monitored_answer_not_joined(const struct monitored *self, struct evhttp_request *request)
{
    struct arena *arena = arena_create();
    const char *clause =
        map_cache_explain_wait(cluster_view_map_cache(self->logic->cluster(self->logic)), arena);

    http_answer_line(request, HTTP_STATUS_UNAVAILABLE,
                     arena_print(arena, "%c%s.", toupper((unsigned char)clause[0]), clause + 1));
    arena_release(arena);
}
