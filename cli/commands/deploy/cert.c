/* ringvote cert user and cert renew. */
#include "cli/commands/deploy/bundle.h"
#include "cli/commands/deploy/deploy.h"
#include "cli/output.h"

static bool read_nodes(const struct site *site, struct node_list *nodes, struct error *error)
{
    for (size_t i = 0; i < site->holder_count && site->holders[i].role == HOLDER_NODE; i++) {
        struct config config;
        if (!bundle_read(site, site->holders[i], &config, nodes, error)) {
            return false;
        }
    }
    return nodes->count > 0 ||
           error_set(error, "%s/nodes has no bundle from which to take the servers' addresses",
                     site->directory);
}

static bool issue_to_user(struct site *site, const struct invocation *invocation,
                          struct error *error)
{
    struct holder user = {HOLDER_CLIENT, invocation->arguments[1]};
    struct file_set files = {.arena = site->arena};
    const char *path = site_path(site, user);
    struct node_list nodes = {.arena = site->arena};

    if (!node_list_check_name(user.name, "user", site->arena, error)) {
        return false;
    }
    if (files_exist(path)) {
        return error_set(error, "%s exists already; `ringvote cert renew` gives it a new key",
                         path);
    }
    if (!read_nodes(site, &nodes, error) ||
        !bundle_for_user(site, user.name, &nodes, ".", &files, error) ||
        !files_make_folders(arena_print(site->arena, "%s/users", site->directory), site->arena,
                            error) ||
        !file_set_create(&files, path, error)) {
        return false;
    }
    printf("%s: credentials for `ringvote profile install`. They log in while the cluster has a "
           "user %s.\n",
           path, user.name);
    return true;
}

static enum exit_code run_user(const struct invocation *invocation)
{
    return site_run(invocation, issue_to_user);
}

const struct command cert_user_command = {
    .name = "cert user",
    .arguments = "DIRECTORY NAME",
    .summary = "Issue a certificate and a profile to a user",
    .details = "They go into DIRECTORY/users/NAME. It is `ringvote user add` that makes the user.",
    .min_arguments = 2,
    .max_arguments = 2,
    .options = (const struct command_option[]){SITE_DAYS_OPTION, {0}},
    .run = run_user,
};

static bool goes_by(const struct site *site, struct holder holder, const char *name)
{
    return strcmp(name, holder.name) == 0 || strcmp(name, site_folder(site, holder)) == 0;
}

static bool check_names(const struct site *site, const struct invocation *invocation,
                        struct error *error)
{
    for (size_t i = 1; i < invocation->argument_count; i++) {
        const char *name = invocation->arguments[i];
        size_t count = 0;

        for (size_t j = 0; j < site->holder_count; j++) {
            count += goes_by(site, site->holders[j], name);
        }
        if (count == 0) {
            return error_set(error, "%s has no node or user %s; `ringvote cert show` lists them",
                             site->directory, output_quote(bytes_of_text(name), site->arena));
        }
        if (count > 1) {
            return error_set(error, "%s is a node and a user: say nodes/%s or users/%s", name, name,
                             name);
        }
    }
    return true;
}

static bool is_chosen(const struct site *site, const struct invocation *invocation,
                      struct holder holder)
{
    for (size_t i = 1; i < invocation->argument_count; i++) {
        if (goes_by(site, holder, invocation->arguments[i])) {
            return true;
        }
    }
    return invocation->argument_count == 1;
}

static bool renew(struct site *site, const struct invocation *invocation, struct error *error)
{
    struct file_set files = {.arena = site->arena};

    if (!check_names(site, invocation, error)) {
        return false;
    }
    for (size_t i = 0; i < site->holder_count; i++) {
        if (is_chosen(site, invocation, site->holders[i]) &&
            !site_renew(site, site->holders[i], &files, error)) {
            return false;
        }
    }
    if (!file_set_replace(&files, site->directory, error)) {
        return false;
    }

    for (size_t i = 0; i < site->holder_count; i++) {
        if (is_chosen(site, invocation, site->holders[i])) {
            printf("%s: a new key and certificate\n", site_path(site, site->holders[i]));
        }
    }
    printf("\nInstall them. The old certificates stay valid until they expire.\n");
    return true;
}

static enum exit_code run_renew(const struct invocation *invocation)
{
    return site_run(invocation, renew);
}

const struct command cert_renew_command = {
    .name = "cert renew",
    .arguments = "DIRECTORY [NAME...]",
    .summary = "Give nodes and users a new key and certificate",
    .details = "Without a NAME, it renews all in DIRECTORY. A node's certificate is made for the\n"
               "addresses that the ringvote.conf of its bundle has now.",
    .min_arguments = 1,
    .max_arguments = ANY_NUMBER,
    .options = (const struct command_option[]){SITE_DAYS_OPTION, {0}},
    .run = run_renew,
};
