/* Opens the directory of a cluster's credentials, and issues more of them. */
#include "cli/commands/deploy/site.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/output.h"
#include "net/address.h"

#define CERTIFICATE_START "-----BEGIN CERTIFICATE-----"
#define CERTIFICATE_END "-----END CERTIFICATE-----\n"

enum {
    DEFAULT_DAYS = 730,
    AUTHORITY_DAYS = 3650,
};

static const char *kind_of(enum holder_role role)
{
    return role == HOLDER_NODE ? "node" : "user";
}

const char *site_authority_path(const struct site *self, const char *file)
{
    return arena_print(self->arena, "%s/" AUTHORITY_FOLDER "/%s", self->directory, file);
}

const char *site_folder(const struct site *self, struct holder holder)
{
    return arena_print(self->arena, "%ss/%s", kind_of(holder.role), holder.name);
}

const char *site_path(const struct site *self, struct holder holder)
{
    return arena_print(self->arena, "%s/%s", self->directory, site_folder(self, holder));
}

const char *site_certificate_path(const struct site *self, struct holder holder)
{
    return arena_print(self->arena, "%s/%s.pem", site_path(self, holder), kind_of(holder.role));
}

bool site_make_authority(const struct site *self, struct credential *authority, const char **file,
                         struct error *error)
{
    struct certificate terms =
        issue_terms(HOLDER_AUTHORITY, self->cluster, "ca", time(NULL), AUTHORITY_DAYS);

    if (!issue_credential(&terms, NULL, authority, self->arena, error)) {
        return false;
    }
    *file = arena_print(self->arena, "%s%s", authority->key, authority->certificate);
    return true;
}

/* The certificate is cut out of the text, since it goes to everyone and the key must not. */
static bool read_authority(struct site *self, const char *file, struct credential *authority,
                           struct error *error)
{
    const char *path = site_authority_path(self, file);
    authority->key = files_read(path, self->arena, error);
    if (authority->key == NULL) {
        return false;
    }

    const char *start = strstr(authority->key, CERTIFICATE_START);
    const char *end = start != NULL ? strstr(start, CERTIFICATE_END) : NULL;
    authority->certificate =
        end != NULL ? arena_print(self->arena, "%.*s" CERTIFICATE_END, (int)(end - start), start)
                    : "";

    struct certificate *certificates = NULL;
    size_t count = 0;
    if (!certificates_read(authority->certificate, &certificates, &count, self->arena, error)) {
        return error_wrap(error, "%s", path);
    }
    self->cluster = self->cluster != NULL ? self->cluster : certificates[0].cluster;
    return true;
}

bool site_read_authorities(struct site *self, struct error *error)
{
    static const char *const others[] = {NEXT_FILE, RETIRED_FILE};

    if (!read_authority(self, SIGNING_FILE, &self->authority, error)) {
        return false;
    }
    self->trusted = self->authority.certificate;

    for (size_t i = 0; i < COUNT_OF(others); i++) {
        struct credential other;
        if (!files_exist(site_authority_path(self, others[i]))) {
            continue;
        }
        if (!read_authority(self, others[i], &other, error)) {
            return false;
        }
        self->trusted = arena_print(self->arena, "%s%s", self->trusted, other.certificate);
    }
    return true;
}

static bool find_holders(struct site *self, enum holder_role role, struct error *error)
{
    const char *path = arena_print(self->arena, "%s/%ss", self->directory, kind_of(role));
    const char **names = NULL;
    size_t count = 0;

    if (!files_list_folders(path, &names, &count, self->arena, error)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        struct holder holder = {role, names[i]};
        ARENA_APPEND(self->arena, self->holders, self->holder_count, holder);
    }
    return true;
}

static bool prepare(struct site *self, const struct invocation *invocation)
{
    const char *directory = files_without_last_slash(invocation->arguments[0], invocation->arena);

    *self = (struct site){.arena = invocation->arena, .directory = directory, .days = DEFAULT_DAYS};
    return option_number(invocation, "days", 1, AUTHORITY_DAYS, &self->days);
}

enum exit_code site_run_new(const struct invocation *invocation, site_work *work)
{
    struct site site;
    struct error error;

    if (!prepare(&site, invocation)) {
        return EXIT_USAGE;
    }
    return work(&site, invocation, &error)
               ? EXIT_DONE
               : complain(EXIT_USAGE, "%s.\nNothing was written.", error.text);
}

enum exit_code site_run(const struct invocation *invocation, site_work *work)
{
    struct site site;
    struct error error;

    if (!prepare(&site, invocation)) {
        return EXIT_USAGE;
    }

    const char *folder = site_authority_path(&site, "");
    int lock = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lock < 0) {
        return complain(EXIT_USAGE,
                        "cannot open %s: %s.\nThe first argument is the directory that `ringvote "
                        "init` made.",
                        folder, strerror(errno));
    }

    bool done = (flock(lock, LOCK_EX) == 0 ||
                 error_set(&error, "cannot lock %s: %s", folder, strerror(errno))) &&
                site_read_authorities(&site, &error) && find_holders(&site, HOLDER_NODE, &error) &&
                find_holders(&site, HOLDER_CLIENT, &error) && work(&site, invocation, &error);
    close(lock);
    return done ? EXIT_DONE : complain(EXIT_USAGE, "%s.", error.text);
}

bool site_read_config(const struct site *self, struct holder node, struct config *config,
                      struct error *error)
{
    const char *path = arena_print(self->arena, "%s/" NODE_CONFIG_FILE, site_path(self, node));

    if (!config_read(path, config, error)) {
        return false;
    }
    arena_depend_on(self->arena, config->arena);
    config_release(config);

    if (strcmp(config->settings.node.name, node.name) != 0) {
        return error_set(error, "%s is for the node %s; move copies of bundles out of %s/nodes",
                         path, config->settings.node.name, self->directory);
    }
    return true;
}

bool site_issue(const struct site *self, struct holder holder, const char **hosts,
                size_t host_count, const char *folder, struct file_set *files, struct error *error)
{
    struct certificate terms =
        issue_terms(holder.role, self->cluster, holder.name, time(NULL), self->days);
    terms.hosts = hosts;
    terms.host_count = host_count;

    struct credential issued;
    if (!issue_credential(&terms, &self->authority, &issued, self->arena, error)) {
        return error_wrap(error, "%s", site_authority_path(self, SIGNING_FILE));
    }

    const char *kind = kind_of(holder.role);
    file_set_add(files, folder, TRUST_FILE, self->trusted, FILE_PUBLIC);
    file_set_add(files, folder, arena_print(self->arena, "%s.key", kind), issued.key, FILE_SECRET);
    file_set_add(files, folder, arena_print(self->arena, "%s.pem", kind), issued.certificate,
                 FILE_PUBLIC);
    return true;
}

static bool read_hosts(const struct site *self, struct holder holder, const char ***hosts,
                       size_t *count, struct error *error)
{
    struct config config;
    if (!site_read_config(self, holder, &config, error)) {
        return false;
    }

    const Node *node = &config.settings.node;
    const char *addresses[] = {node->client_address, node->worker_address,
                               node->coordinator_address};
    for (size_t i = 0; i < COUNT_OF(addresses); i++) {
        struct address address;
        if (addresses[i] != NULL && address_parse(addresses[i], &address, error)) {
            ARENA_APPEND(self->arena, *hosts, *count, arena_print(self->arena, "%s", address.host));
        }
    }
    return true;
}

bool site_renew(const struct site *self, struct holder holder, struct file_set *files,
                struct error *error)
{
    const char **hosts = NULL;
    size_t count = 0;

    return (holder.role != HOLDER_NODE || read_hosts(self, holder, &hosts, &count, error)) &&
           site_issue(self, holder, hosts, count, site_folder(self, holder), files, error);
}
