/* ringvote cert ca-add, ca-switch and ca-drop, which replace a cluster's authority while it serves.
 *
 * After each step, the files of that step and of the one before accept each other. Any step can be
 * run again, which also completes one that was cut short. */
#include <errno.h>
#include <unistd.h>

#include "base/durable.h"
#include "cli/commands/deploy/deploy.h"
#include "cli/commands/deploy/site.h"

#define INSTALL_ALL \
    "Install the .pem and .key files of every node and reload it, and install every user's.\n"

static bool has(const struct site *site, const char *file)
{
    return files_exist(site_authority_path(site, file));
}

static bool write_authority_file(const struct site *site, const char *name, const char *text,
                                 struct error *error)
{
    struct file_set files = {.arena = site->arena};

    file_set_add(&files, AUTHORITY_FOLDER, name, text, FILE_SECRET);
    return file_set_replace(&files, site->directory, error);
}

static bool hand_out_trust(const struct site *site, const char *trusted, struct error *error)
{
    struct file_set files = {.arena = site->arena};

    for (size_t i = 0; i < site->holder_count; i++) {
        file_set_add(&files, site_folder(site, site->holders[i]), TRUST_FILE, trusted, FILE_PUBLIC);
    }
    return file_set_replace(&files, site->directory, error);
}

static bool add(struct site *site, const struct invocation *invocation, struct error *error)
{
    struct credential next;
    const char *text = NULL;

    (void)invocation;
    if (has(site, RETIRED_FILE)) {
        return error_set(error,
                         "the last replacement is not finished: run `ringvote cert ca-drop`");
    }
    if (!has(site, NEXT_FILE) && !(site_make_authority(site, &next, &text, error) &&
                                   write_authority_file(site, NEXT_FILE, text, error))) {
        return false;
    }
    if (!site_read_authorities(site, error) || !hand_out_trust(site, site->trusted, error)) {
        return false;
    }
    printf("Step 1 of 3: each ca.pem in %s trusts a new authority too.\n" INSTALL_ALL
           "Then run `ringvote cert ca-switch`.\n",
           site->directory);
    return true;
}

/* The old key is gone after this; its certificate stays, to be trusted until the last step. */
static bool promote_next(struct site *site, struct error *error)
{
    const char *signing = site_authority_path(site, SIGNING_FILE);

    if (!write_authority_file(site, RETIRED_FILE, site->authority.certificate, error)) {
        return false;
    }
    if (!durable_rename(AT_FDCWD, site_authority_path(site, NEXT_FILE), signing)) {
        return error_set(error, "cannot replace %s: %s", signing, strerror(errno));
    }
    return site_read_authorities(site, error);
}

static bool switch_over(struct site *site, const struct invocation *invocation, struct error *error)
{
    struct file_set files = {.arena = site->arena};

    (void)invocation;
    if (!has(site, NEXT_FILE) && !has(site, RETIRED_FILE)) {
        return error_set(error, "there is no new authority: run `ringvote cert ca-add` first");
    }
    if (has(site, NEXT_FILE) && !promote_next(site, error)) {
        return false;
    }
    for (size_t i = 0; i < site->holder_count; i++) {
        if (!site_renew(site, site->holders[i], &files, error)) {
            return false;
        }
    }
    if (!file_set_replace(&files, site->directory, error)) {
        return false;
    }
    printf("Step 2 of 3: all in %s have new keys, and the new authority's signature.\n" INSTALL_ALL
           "Then run `ringvote cert ca-drop`.\n",
           site->directory);
    return true;
}

static bool check_all_switched(const struct site *site, struct error *error)
{
    if (has(site, NEXT_FILE)) {
        return error_set(error, "the old authority still signs: run `ringvote cert ca-switch`");
    }
    for (size_t i = 0; i < site->holder_count; i++) {
        const char *path = site_certificate_path(site, site->holders[i]);
        const char *text = files_read(path, site->arena, error);

        if (text == NULL) {
            return false;
        }
        if (!certificate_is_signed_by(text, site->authority.certificate)) {
            return error_set(error, "%s is not from the new authority: renew and install it first",
                             path);
        }
    }
    return true;
}

static bool drop(struct site *site, const struct invocation *invocation, struct error *error)
{
    const char *retired = site_authority_path(site, RETIRED_FILE);

    (void)invocation;
    if (!check_all_switched(site, error) ||
        !hand_out_trust(site, site->authority.certificate, error)) {
        return false;
    }
    if (unlink(retired) != 0 && errno != ENOENT) {
        return error_set(error, "cannot remove %s: %s", retired, strerror(errno));
    }
    printf("Step 3 of 3: each ca.pem in %s trusts only the authority that signs.\n" INSTALL_ALL,
           site->directory);
    return true;
}

static enum exit_code run_add(const struct invocation *invocation)
{
    return site_run(invocation, add);
}

static enum exit_code run_switch(const struct invocation *invocation)
{
    return site_run(invocation, switch_over);
}

static enum exit_code run_drop(const struct invocation *invocation)
{
    return site_run(invocation, drop);
}

const struct command cert_ca_add_command = {
    .name = "cert ca-add",
    .arguments = "DIRECTORY",
    .summary = "Replace the authority, step 1: trust a new one too",
    .min_arguments = 1,
    .max_arguments = 1,
    .run = run_add,
};

const struct command cert_ca_switch_command = {
    .name = "cert ca-switch",
    .arguments = "DIRECTORY",
    .summary = "Step 2: have the new authority sign new certificates for all",
    .details = "Run it only when every node and user has the files of step 1.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options = (const struct command_option[]){SITE_DAYS_OPTION, {0}},
    .run = run_switch,
};

const struct command cert_ca_drop_command = {
    .name = "cert ca-drop",
    .arguments = "DIRECTORY",
    .summary = "Step 3: stop trusting the old authority",
    .details = "Run it only when every node and user has the files of step 2.",
    .min_arguments = 1,
    .max_arguments = 1,
    .run = run_drop,
};
