/* The ringvote command: finds the subcommand in its table, and runs it. */
#include <fcntl.h>
#include <malloc.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/command.h"
#include "cli/commands/bench/bench.h"
#include "cli/commands/bulk/bulk.h"
#include "cli/commands/cluster/node.h"
#include "cli/commands/cluster/status.h"
#include "cli/commands/data/data.h"
#include "cli/commands/deploy/deploy.h"
#include "cli/commands/local/local.h"
#include "cli/commands/user/user.h"
#include "cli/output.h"

struct section {
    const char *title;
    const struct command *const *commands; /* ends with NULL */
};

static const struct section sections[] = {
    {"Data", data_commands},        {"A cluster on this machine", local_commands},
    {"Deploying", deploy_commands}, {"Operating", status_commands},
    {"Measuring", bench_commands},  {"Changing the ring", node_commands},
    {"Users", user_commands},       {"Backups and bulk data", bulk_commands},
};

/* Whether the command's name is `word`, or starts with that word. */
static bool starts_with_word(const struct command *command, const char *word)
{
    return bytes_equal(bytes_of(command->name, strcspn(command->name, " ")), bytes_of_text(word));
}

/* Lists the commands whose first word is `group`, or all for NULL. Returns how many there are. */
static size_t list_commands(FILE *stream, const char *group)
{
    size_t total = 0;

    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        size_t listed = 0;
        for (const struct command *const *each = sections[i].commands; *each != NULL; each++) {
            if (group != NULL && !starts_with_word(*each, group)) {
                continue;
            }
            if (listed++ == 0) {
                fprintf(stream, "\n%s:\n", sections[i].title);
            }
            fprintf(stream, "  %-15s %s\n", (*each)->name, (*each)->summary);
        }
        total += listed;
    }
    return total;
}

static void print_overview(FILE *stream, const char *group)
{
    fprintf(stream, "Usage: ringvote COMMAND [ARGUMENT...] [OPTION...]\n");
    list_commands(stream, group);
    fprintf(stream,
            "\n`ringvote COMMAND --help` says more about each.\n"
            "Exit codes: 0 done; 1 not found, or a condition failed; 2 bad usage, bad input\n"
            "or not permitted; 3 cluster unavailable; 4 outcome unknown.\n");
}

/* `words` ends with NULL. Sets `is_group` if the first word begins any command of two words. */
static const struct command *find_command(char **words, bool *is_group)
{
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        for (const struct command *const *each = sections[i].commands; *each != NULL; each++) {
            if (!starts_with_word(*each, words[0])) {
                continue;
            }
            const char *space = strchr((*each)->name, ' ');
            *is_group = space != NULL;
            if (space == NULL || (words[1] != NULL && strcmp(space + 1, words[1]) == 0)) {
                return *each;
            }
        }
    }
    return NULL;
}

static bool asks_for_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0;
}

/* `word` stands where a command should, or after `group` where its second word should. */
static enum exit_code answer_without_command(const char *group, const char *word)
{
    if (word == NULL || asks_for_help(word)) {
        print_overview(word == NULL ? stderr : stdout, group);
        return word == NULL ? EXIT_USAGE : EXIT_DONE;
    }

    struct arena *arena = arena_create();
    complain(EXIT_USAGE, "%s is not a command%s.\nSee `ringvote %s%s--help`.",
             output_quote(bytes_of_text(word), arena),
             word[0] == '-' ? ": options go after the command" : "", group != NULL ? group : "",
             group != NULL ? " " : "");
    arena_release(arena);
    return EXIT_USAGE;
}

static enum exit_code dispatch(char **words, size_t word_count)
{
    if (word_count == 0) {
        return answer_without_command(NULL, NULL);
    }
    if (strcmp(words[0], "--version") == 0) {
        printf("ringvote %s\n", RINGVOTE_VERSION);
        return EXIT_DONE;
    }

    bool is_group = false;
    bool wants_help = word_count > 1 && asks_for_help(words[0]);
    char **name = wants_help ? words + 1 : words;
    const struct command *command = find_command(name, &is_group);
    if (command == NULL && is_group) {
        return answer_without_command(name[0], wants_help ? words[0] : name[1]);
    }
    if (command == NULL) {
        return answer_without_command(NULL, name[0]);
    }

    if (wants_help) {
        return command_run(command, (char *[]){"--help"}, 1);
    }
    size_t name_words = is_group ? 2 : 1;
    return command_run(command, words + name_words, word_count - name_words);
}

/* Otherwise a socket could take a closed stream's number, and get what is printed. Each is opened
 * the wrong way round, so that using it still fails. */
static void occupy_closed_streams(void)
{
    for (int descriptor = STDIN_FILENO; descriptor <= STDERR_FILENO; descriptor++) {
        if (fcntl(descriptor, F_GETFD) < 0) {
            open("/dev/null", descriptor == STDIN_FILENO ? O_WRONLY : O_RDONLY);
        }
    }
}

int main(int argc, char **argv)
{
    /* By default, once a large value has been freed, the memory of later ones is kept. */
    mallopt(M_MMAP_THRESHOLD, 2 * MIB);
    occupy_closed_streams();
    return (int)output_finish(dispatch(argv + 1, argc > 0 ? (size_t)argc - 1 : 0));
}
