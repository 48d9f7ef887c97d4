/* The certificates of a local cluster with TLS:
 *
 *     D/tls/ca.pem, ca.key, admin.pem, admin.key    D/n1/node.pem, node.key
 */
#ifndef CLI_COMMANDS_LOCAL_CERTIFICATES_H
#define CLI_COMMANDS_LOCAL_CERTIFICATES_H

#include "cli/commands/local/cluster.h"

#define LOCAL_TLS_FOLDER "tls"

/* The [tls] section of each node's file. */
extern const struct tls_options local_tls_files;

/* Makes D/tls, whole or not at all, unless it is there already: that is an error. */
bool local_certificates_found(const char *cluster_directory, const struct settings *settings,
                              struct arena *arena, struct error *error);

/* Writes a key and a certificate into the node's directory. */
bool local_certificates_issue(const char *cluster_directory, const char *cluster_name,
                              const char *node_name, struct arena *arena, struct error *error);

/* For a client of all the cluster's kvds: with TLS if they speak it, and then as the administrator.
 * The text is in the arena. */
struct rv_options local_client_options(const struct local_cluster *cluster, struct arena *arena);

#endif
