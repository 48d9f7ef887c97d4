/* The kvd program. */
#include "daemon/daemon.h"
#include "kvd/gateway.h"

static struct logic *create_logic(const struct settings *settings, struct host *host,
                                  struct disk *disk)
{
    (void)disk;
    return gateway_create(settings, host);
}

int main(int argument_count, char **arguments)
{
    static const struct daemon_kind kind = {
        .role = PEER_KVD,
        .summary = "Serves a Ringvote node's clients, and takes their requests to the shards.",
        .create_logic = create_logic,
    };

    return daemon_main(&kind, argument_count, arguments);
}
