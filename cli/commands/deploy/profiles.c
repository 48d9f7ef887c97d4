/* ringvote profile install, use, list and show. */
#include <errno.h>
#include <unistd.h>

#include "base/durable.h"
#include "cli/commands/deploy/deploy.h"
#include "cli/commands/deploy/file_set.h"
#include "cli/commands/deploy/node_list.h"
#include "cli/output.h"
#include "cli/profile.h"
#include "pki/certificate.h"

/* `home` is where the profiles are. */
typedef bool profile_work(const struct invocation *invocation, const char *home,
                          struct error *error);

static enum exit_code run_in_home(const struct invocation *invocation, profile_work *work)
{
    const char *home = profile_home(invocation->arena);
    struct error error;

    if (home == NULL) {
        return complain(EXIT_USAGE, "there is no place for profiles: set HOME or XDG_CONFIG_HOME.");
    }
    return work(invocation, home, &error) ? EXIT_DONE : complain(EXIT_USAGE, "%s.", error.text);
}

static bool check_name(const char *name, struct arena *arena, struct error *error)
{
    if (strcmp(name, PROFILE_DEFAULT) == 0 || strcmp(name, PROFILE_NONE) == 0) {
        return error_set(error, "the name %s is reserved; give the profile another", name);
    }
    return node_list_check_name(name, "profile", arena, error);
}

/* "" if there is none. */
static const char *default_name(const char *home, struct arena *arena)
{
    char name[NAME_MAX];
    ssize_t length = readlink(arena_print(arena, "%s/" PROFILE_DEFAULT, home), name, sizeof(name));

    return length > 0 ? arena_print(arena, "%.*s", (int)length, name) : "";
}

static bool set_default(const char *home, const char *name, struct arena *arena,
                        struct error *error)
{
    const char *link = arena_print(arena, "%s/" PROFILE_DEFAULT, home);
    const char *temporary = arena_print(arena, "%s/.draft-%d", home, getpid());

    if (files_exist(link) && default_name(home, arena)[0] == '\0') {
        return error_set(error, "%s is not a link; give it another name first", link);
    }
    bool is_set = strcmp(name, PROFILE_NONE) == 0
                      ? unlink(link) == 0 || errno == ENOENT
                      : symlink(name, temporary) == 0 && durable_rename(AT_FDCWD, temporary, link);
    if (!is_set) {
        error_set(error, "cannot change %s: %s", link, strerror(errno));
        unlink(temporary);
    }
    return is_set;
}

/* The client checks the addresses, and that the key, the certificate and the authority are good. */
static bool check_usable(const struct profile *profile, struct error *error)
{
    struct rv_options options = RV_OPTIONS_INIT;
    options.servers = profile->values[PROFILE_SERVERS];
    options.authority = profile->values[PROFILE_AUTHORITY];
    options.certificate = profile->values[PROFILE_CERTIFICATE];
    options.key = profile->values[PROFILE_KEY];

    struct rv_client *client = rv_open(&options, error->text, sizeof(error->text));
    bool is_usable = client != NULL || error_wrap(error, "%s", profile->path);
    rv_close(client);
    return is_usable;
}

static bool choose_name(const struct invocation *invocation, const struct profile *profile,
                        const char **name, struct error *error)
{
    const char *authority = profile->values[PROFILE_AUTHORITY];
    struct certificate *certificates = NULL;
    size_t count = 0;

    *name = option_text(invocation, "as");
    if (*name != NULL) {
        return check_name(*name, invocation->arena, error);
    }
    if (authority == NULL) {
        return error_set(error, "this profile does not name its cluster: give it --as NAME");
    }
    if (!files_read_certificates(authority, &certificates, &count, invocation->arena, error)) {
        return false;
    }
    *name = certificates[0].cluster;
    return check_name(*name, invocation->arena, error) || error_wrap(error, "--as is needed");
}

static bool gather_files(struct profile profile, struct file_set *files, struct error *error)
{
    for (size_t key = 0; key < PROFILE_KEY_COUNT; key++) {
        const char *name = profile_keys[key].file;
        if (name == NULL || profile.values[key] == NULL) {
            continue;
        }

        const char *text = files_read(profile.values[key], files->arena, error);
        if (text == NULL) {
            return false;
        }
        file_set_add(files, ".", name, text, FILE_SECRET);
        profile.values[key] = name;
    }
    file_set_add(files, ".", PROFILE_FILE, profile_text(&profile, files->arena), FILE_SECRET);
    return true;
}

static bool install(const struct invocation *invocation, const char *home, struct error *error)
{
    struct arena *arena = invocation->arena;
    struct file_set files = {.arena = arena};
    struct profile profile;
    const char *name = NULL;

    if (!profile_read(invocation->arguments[0], &profile, arena, error) ||
        !check_usable(&profile, error) || !choose_name(invocation, &profile, &name, error) ||
        !gather_files(profile, &files, error) || !files_make_folders(home, arena, error)) {
        return false;
    }

    const char *path = arena_print(arena, "%s/%s", home, name);
    bool exists = files_exist(path);
    if (exists && !option_given(invocation, "replace")) {
        return error_set(error, "the profile %s exists already: give --replace, or --as NAME",
                         name);
    }
    if (!(exists ? file_set_replace(&files, path, error) : file_set_create(&files, path, error))) {
        return false;
    }

    const char **names = NULL;
    size_t count = 0;
    bool is_first = !exists && files_list_folders(home, &names, &count, arena, error) && count == 1;
    if (is_first && !set_default(home, name, arena, error)) {
        return false;
    }
    printf("The profile %s is in %s. %s\n", name, path,
           strcmp(default_name(home, arena), name) == 0
               ? "It is the default."
               : arena_print(arena, "Choose it with --profile %s.", name));
    return true;
}

static bool use(const struct invocation *invocation, const char *home, struct error *error)
{
    const char *name = invocation->arguments[0];
    struct profile profile;

    return (strcmp(name, PROFILE_NONE) == 0 || check_name(name, invocation->arena, error)) &&
           profile_choose(name, &profile, invocation->arena, error) &&
           set_default(home, name, invocation->arena, error);
}

static bool list(const struct invocation *invocation, const char *home, struct error *error)
{
    const char *chosen = default_name(home, invocation->arena);
    const char **names = NULL;
    size_t count = 0;

    if (!files_list_folders(home, &names, &count, invocation->arena, error)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (chosen[0] == '\0' || strcmp(names[i], PROFILE_DEFAULT) != 0) {
            output_field(bytes_of_text(names[i]));
            printf("%s\n", strcmp(names[i], chosen) == 0 ? " (default)" : "");
        }
    }
    return true;
}

static enum exit_code run_install(const struct invocation *invocation)
{
    return run_in_home(invocation, install);
}

static enum exit_code run_use(const struct invocation *invocation)
{
    return run_in_home(invocation, use);
}

static enum exit_code run_list(const struct invocation *invocation)
{
    return run_in_home(invocation, list);
}

static enum exit_code run_show(const struct invocation *invocation)
{
    const char *choice = invocation->argument_count > 0 ? invocation->arguments[0] : NULL;
    struct profile profile;
    struct error error;

    if (!profile_choose(choice, &profile, invocation->arena, &error)) {
        return complain(EXIT_USAGE, "%s.", error.text);
    }
    if (profile.path == NULL) {
        return complain(EXIT_NEGATIVE, "no profile is in use. See `ringvote profile --help`.");
    }
    printf("; %s\n%s", profile.path, profile_text(&profile, invocation->arena));
    return EXIT_DONE;
}

const struct command profile_install_command = {
    .name = "profile install",
    .arguments = "PATH",
    .summary = "Keep a cluster's addresses and credentials for later commands",
    .details = "PATH is a user's directory from `ringvote init` or `ringvote cert user`, or a\n"
               "profile.conf. It is copied to ~/.config/ringvote, with the files that it names.\n"
               "The first profile becomes the default.",
    .min_arguments = 1,
    .max_arguments = 1,
    .options =
        (const struct command_option[]){
            {"as", "NAME", "the profile's name (default: the cluster's)"},
            {"replace", NULL, "replace a profile of that name, as after a renewal"},
            {0},
        },
    .run = run_install,
};

const struct command profile_use_command = {
    .name = "profile use",
    .arguments = "NAME|none",
    .summary = "Choose the default profile",
    .min_arguments = 1,
    .max_arguments = 1,
    .run = run_use,
};

const struct command profile_list_command = {
    .name = "profile list",
    .summary = "Name the installed profiles",
    .run = run_list,
};

const struct command profile_show_command = {
    .name = "profile show",
    .arguments = "[NAME|PATH]",
    .summary = "Print a profile's settings, but no key or password",
    .details = "Without an argument, it shows the one that commands use now.",
    .max_arguments = 1,
    .run = run_show,
};
