/* The life of a daemon, from its command line to its exit status. */
#ifndef DAEMON_DAEMON_H
#define DAEMON_DAEMON_H

#include "cluster/host.h"
#include "engine/disk.h"

struct pages;

struct daemon_kind {
    enum peer_kind role;
    const char *summary; /* one sentence, for --help */

    /* `disk` is NULL for kvd. */
    struct logic *(*create_logic)(const struct settings *settings, struct host *host,
                                  struct disk *disk);

    const struct pages *pages; /* for its HTTP port; may be NULL */
};

int daemon_main(const struct daemon_kind *kind, int argument_count, char **arguments);

#endif
