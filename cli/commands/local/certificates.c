/* The certificates of a local cluster with TLS. */
#include "cli/commands/local/certificates.h"

#include "cli/commands/deploy/file_set.h"
#include "pki/issue.h"

#define AUTHORITY_FILE "ca.pem"
#define AUTHORITY_KEY_FILE "ca.key"
#define ADMIN_FILE "admin.pem"
#define ADMIN_KEY_FILE "admin.key"

enum {
    VALID_DAYS = 3650
};

const struct tls_options local_tls_files = {
    .authority = "../" LOCAL_TLS_FOLDER "/" AUTHORITY_FILE,
    .certificate = "node.pem",
    .key = "node.key",
};

static const char *path_of(const char *cluster_directory, const char *file, struct arena *arena)
{
    return arena_print(arena, "%s/" LOCAL_TLS_FOLDER "/%s", cluster_directory, file);
}

bool local_certificates_found(const char *cluster_directory, const struct settings *settings,
                              struct arena *arena, struct error *error)
{
    const char *cluster_name = settings->cluster_name;
    struct certificate authority_terms =
        issue_terms(HOLDER_AUTHORITY, cluster_name, "ca", time(NULL), VALID_DAYS);
    struct certificate admin_terms =
        issue_terms(HOLDER_CLIENT, cluster_name, settings->first_admin, time(NULL), VALID_DAYS);
    struct credential authority;
    struct credential admin;

    if (!issue_credential(&authority_terms, NULL, &authority, arena, error) ||
        !issue_credential(&admin_terms, &authority, &admin, arena, error)) {
        return false;
    }

    struct file_set files = {.arena = arena};
    file_set_add(&files, ".", AUTHORITY_FILE, authority.certificate, FILE_PUBLIC);
    file_set_add(&files, ".", AUTHORITY_KEY_FILE, authority.key, FILE_SECRET);
    file_set_add(&files, ".", ADMIN_FILE, admin.certificate, FILE_PUBLIC);
    file_set_add(&files, ".", ADMIN_KEY_FILE, admin.key, FILE_SECRET);
    return file_set_create(&files, arena_print(arena, "%s/" LOCAL_TLS_FOLDER, cluster_directory),
                           error);
}

static bool read_authority(const char *cluster_directory, struct credential *authority,
                           struct arena *arena, struct error *error)
{
    authority->certificate =
        files_read(path_of(cluster_directory, AUTHORITY_FILE, arena), arena, error);
    if (authority->certificate == NULL) {
        return false;
    }
    authority->key =
        files_read(path_of(cluster_directory, AUTHORITY_KEY_FILE, arena), arena, error);
    return authority->key != NULL;
}

bool local_certificates_issue(const char *cluster_directory, const char *cluster_name,
                              const char *node_name, struct arena *arena, struct error *error)
{
    struct certificate terms =
        issue_terms(HOLDER_NODE, cluster_name, node_name, time(NULL), VALID_DAYS);
    struct credential authority;
    struct credential node;

    if (!read_authority(cluster_directory, &authority, arena, error) ||
        !issue_credential(&terms, &authority, &node, arena, error)) {
        return error_wrap(error, "cannot issue a certificate to %s", node_name);
    }

    struct file_set files = {.arena = arena};
    file_set_add(&files, ".", local_tls_files.certificate, node.certificate, FILE_PUBLIC);
    file_set_add(&files, ".", local_tls_files.key, node.key, FILE_SECRET);
    return file_set_replace(&files, arena_print(arena, "%s/%s", cluster_directory, node_name),
                            error);
}

struct rv_options local_client_options(const struct local_cluster *cluster, struct arena *arena)
{
    struct rv_options options = RV_OPTIONS_INIT;
    const char *admin = path_of(cluster->directory, ADMIN_FILE, arena);

    options.servers = local_cluster_servers(cluster, arena);
    for (size_t i = 0; i < cluster->node_count && options.authority == NULL; i++) {
        const struct config *config = cluster->nodes[i]->config;

        options.authority = config != NULL ? config->tls.authority : NULL;
    }

    /* The same file as a node's, by a path that is fit to show. */
    if (options.authority != NULL && strstr(options.authority, local_tls_files.authority) != NULL) {
        options.authority = path_of(cluster->directory, AUTHORITY_FILE, arena);
    }
    if (options.authority != NULL && files_exist(admin)) {
        options.certificate = admin;
        options.key = path_of(cluster->directory, ADMIN_KEY_FILE, arena);
    }
    return options;
}
