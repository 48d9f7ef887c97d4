/* The coordinatord program. */
#include "coordinatord/page/page.h"
#include "coordinatord/service.h"
#include "daemon/daemon.h"

int main(int argument_count, char **arguments)
{
    static const struct daemon_kind kind = {
        .role = PEER_COORDINATORD,
        .summary = "Drives Ringvote's transactions across shards, and keeps the directory.",
        .create_logic = coordinator_service_create,
        .pages = &status_page,
    };

    return daemon_main(&kind, argument_count, arguments);
}
