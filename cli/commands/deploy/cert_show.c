/* ringvote cert show: whom certificates name, and when they expire. */
#include <sys/stat.h>

#include "base/memory.h"
#include "cli/commands/deploy/deploy.h"
#include "cli/commands/deploy/site.h"
#include "cli/output.h"

enum {
    WARNING_DAYS = 30
};

struct shown {
    const char *path;
    struct certificate certificate;
};

struct listing {
    struct arena *arena;
    struct shown *each;
    size_t count;
};

static bool add_file(struct listing *self, const char *path, struct error *error)
{
    struct certificate *certificates = NULL;
    size_t count = 0;

    if (!files_read_certificates(path, &certificates, &count, self->arena, error)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        struct shown shown = {path, certificates[i]};
        ARENA_APPEND(self->arena, self->each, self->count, shown);
    }
    return true;
}

/* `names` ends with NULL. Those that the directory lacks are passed over. */
static bool add_files(struct listing *self, const char *directory, const char *const *names,
                      struct error *error)
{
    for (; *names != NULL; names++) {
        const char *path = arena_print(self->arena, "%s/%s", directory, *names);
        if (files_exist(path) && !add_file(self, path, error)) {
            return false;
        }
    }
    return true;
}

/* The directory of a cluster, of a bundle or of a profile. */
static bool add_directory(struct listing *self, const char *directory, struct error *error)
{
    static const char *const authorities[] = {TRUST_FILE, AUTHORITY_FOLDER "/" SIGNING_FILE,
                                              AUTHORITY_FOLDER "/" NEXT_FILE,
                                              AUTHORITY_FOLDER "/" RETIRED_FILE, NULL};
    static const char *const holders[] = {"node.pem", "user.pem", NULL};
    static const char *const groups[] = {"nodes", "users"};
    size_t before = self->count;
    bool good = add_files(self, directory, authorities, error) &&
                add_files(self, directory, holders, error);

    for (size_t i = 0; good && i < COUNT_OF(groups); i++) {
        const char *group = arena_print(self->arena, "%s/%s", directory, groups[i]);
        const char **names = NULL;
        size_t count = 0;

        good = files_list_folders(group, &names, &count, self->arena, error);
        for (size_t j = 0; good && j < count; j++) {
            good =
                add_files(self, arena_print(self->arena, "%s/%s", group, names[j]), holders, error);
        }
    }
    return good && (self->count > before || error_set(error, "%s has no certificate", directory));
}

static const char *format_time(time_t time, const char *format, struct arena *arena)
{
    char text[sizeof("9999-12-31T23:59:59Z")] = "";
    struct tm parts;

    if (gmtime_r(&time, &parts) != NULL) {
        strftime(text, sizeof(text), format, &parts);
    }
    return arena_print(arena, "%s", text);
}

static long long days_left(const struct certificate *certificate, time_t now)
{
    return (certificate->valid_until - now) / DAY_S;
}

static void print_line(const struct shown *shown, time_t now, struct arena *arena)
{
    const struct certificate *certificate = &shown->certificate;
    const char *until = format_time(certificate->valid_until, "%F", arena);

    output_field(bytes_of_text(shown->path));
    printf(": %s ", holder_role_name(certificate->role));
    output_field(bytes_of_text(certificate->name));
    if (certificate->role != HOLDER_AUTHORITY) {
        printf(", signed by ");
        output_field(bytes_of_text(certificate->issuer));
    }

    if (certificate->valid_until < now) {
        printf(", EXPIRED on %s\n", until);
    } else if (certificate->valid_from > now) {
        printf(", NOT VALID before %s\n", format_time(certificate->valid_from, "%F", arena));
    } else {
        printf(", expires on %s, in %lld d\n", until, days_left(certificate, now));
    }
}

static json_t *as_json(const struct shown *shown, time_t now, struct arena *arena)
{
    const struct certificate *certificate = &shown->certificate;
    json_t *hosts = json_array();
    for (size_t i = 0; i < certificate->host_count; i++) {
        json_array_append_new(hosts, json_string(certificate->hosts[i]));
    }

    json_t *object = json_pack("{sssssssI}", "role", holder_role_name(certificate->role), "from",
                               format_time(certificate->valid_from, "%FT%TZ", arena), "until",
                               format_time(certificate->valid_until, "%FT%TZ", arena), "days_left",
                               days_left(certificate, now));
    output_json_set_bytes(object, "file", bytes_of_text(shown->path));
    output_json_set_bytes(object, "cluster", bytes_of_text(certificate->cluster));
    output_json_set_bytes(object, "name", bytes_of_text(certificate->name));
    output_json_set_bytes(object, "issuer", bytes_of_text(certificate->issuer));
    json_object_set_new(object, "hosts", hosts);
    return object;
}

static enum exit_code print_listing(const struct listing *self, bool in_json, int64_t days)
{
    json_t *array = in_json ? json_array() : NULL;
    time_t now = time(NULL);
    size_t due = 0;

    for (size_t i = 0; i < self->count; i++) {
        const struct certificate *certificate = &self->each[i].certificate;

        due += certificate->valid_from > now || certificate->valid_until < now + days * DAY_S;
        if (in_json) {
            json_array_append_new(array, as_json(&self->each[i], now, self->arena));
        } else {
            print_line(&self->each[i], now, self->arena);
        }
    }
    if (in_json) {
        output_json(array);
    }

    fflush(stdout);
    return due == 0 ? EXIT_DONE
                    : complain(EXIT_NEGATIVE,
                               "%zu of these will not be valid for the next %lld days. See "
                               "`ringvote cert --help`.",
                               due, (long long)days);
}

static enum exit_code run_show(const struct invocation *invocation)
{
    struct listing listing = {.arena = invocation->arena};
    int64_t days = WARNING_DAYS;
    struct error error;

    if (!option_number(invocation, "within", 0, INT32_MAX, &days)) {
        return EXIT_USAGE;
    }
    for (size_t i = 0; i < invocation->argument_count; i++) {
        const char *path = invocation->arguments[i];
        struct stat status;
        bool is_directory = stat(path, &status) == 0 && S_ISDIR(status.st_mode);

        if (is_directory) {
            path = files_without_last_slash(path, invocation->arena);
        }
        if (!(is_directory ? add_directory : add_file)(&listing, path, &error)) {
            return complain(EXIT_USAGE, "%s.", error.text);
        }
    }
    return print_listing(&listing, option_given(invocation, "json"), days);
}

const struct command cert_show_command = {
    .name = "cert show",
    .arguments = "PATH...",
    .summary = "Say whom certificates name, and when they expire",
    .details = "PATH is a PEM file, or the directory of a cluster, a bundle or a profile.",
    .min_arguments = 1,
    .max_arguments = ANY_NUMBER,
    .options =
        (const struct command_option[]){
            {"within", "DAYS", "exit with 1 if one expires this soon (default: 30)"},
            {"json", NULL, "print the result as JSON"},
            {0},
        },
    .run = run_show,
};
