/* A node's configuration file, which its three daemons share. docs/configuration.md lists the keys.
 */
#ifndef CONFIG_CONFIG_H
#define CONFIG_CONFIG_H

#include <stdio.h>

#include "base/error.h"
#include "base/log.h"
#include "cluster/peer.h"
#include "cluster/settings.h"
#include "net/tls_context.h"

struct config {
    struct settings settings;
    const char *data_directory; /* absolute */
    enum log_level log_level;

    /* HOST:PORT, by role. NULL for a daemon that this node does not run. */
    const char *listen[PEER_COORDINATORD + 1];
    const char *http[PEER_COORDINATORD + 1]; /* NULL for one that serves no HTTP, too */

    size_t max_clients;
    size_t client_memory_bytes;

    struct tls_options tls; /* only the paths, which are absolute; all NULL without [tls] */
    bool allows_open_network;

    struct arena *arena; /* holds all the text */
};

/* On failure there is nothing to release, and the error names the file and, if it can, the line. */
bool config_read(const char *path, struct config *config, struct error *error);

/* Writes every setting, defaults included, as a configuration file. */
void config_print(const struct config *self, FILE *stream);

void config_release(struct config *self);

#endif
