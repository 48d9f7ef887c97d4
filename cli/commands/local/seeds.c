/* Rewrites the seeds in a local cluster's files, and leaves the user's other lines alone. */
#include "cli/commands/local/seeds.h"

#include <strings.h>

#include "base/text_file.h"
#include "cli/commands/local/new_node.h"

#define BLANKS " \t"

static const char *seeds_line(const struct local_cluster *cluster, struct arena *arena)
{
    const char *line = "seeds =";
    const char *separator = " ";

    for (size_t i = 0; i < cluster->node_count; i++) {
        const struct config *config = cluster->nodes[i]->config;
        if (config == NULL) {
            continue;
        }

        const Node *node = &config->settings.node;
        line = arena_print(arena, "%s%s%s", line, separator,
                           *node->coordinator_address != '\0' ? node->coordinator_address
                                                              : node->worker_address);
        separator = ", ";
    }
    return line;
}

static bool starts_with_word(const char *text, const char *word)
{
    size_t length = strcspn(text, BLANKS "=:]");

    return length == strlen(word) && strncasecmp(text, word, length) == 0;
}

/* `*seeds` becomes NULL once it is written. */
static void copy_line(const char *line, const char **seeds, struct buffer *text)
{
    const char *start = line + strspn(line, BLANKS);

    if (starts_with_word(start, "seeds") || starts_with_word(start, "founders")) {
        return;
    }
    buffer_print(text, "%s\n", line);
    if (*seeds != NULL && *start == '[' &&
        starts_with_word(start + 1 + strspn(start + 1, BLANKS), "cluster")) {
        buffer_print(text, "%s\n", *seeds);
        *seeds = NULL;
    }
}

static bool rewrite(const char *path, const char *seeds, struct error *error)
{
    struct text_file *file = text_file_open(path, MIB, error);
    if (file == NULL) {
        return false;
    }

    struct buffer text = {0};
    enum text_status status;
    Bytes line;
    while ((status = text_file_read_line(file, &line, error)) == TEXT_LINE) {
        copy_line((const char *)line.data, &seeds, &text);
    }
    text_file_close(file);

    bool written = status == TEXT_END &&
                   (text.size == 0 || local_write_file(path, (const char *)text.data, error));
    buffer_release(&text);
    return written;
}

bool local_seeds_update(const struct local_cluster *cluster, struct arena *arena,
                        struct error *error)
{
    const char *seeds = seeds_line(cluster, arena);

    for (size_t i = 0; i < cluster->node_count; i++) {
        const struct local_node *node = cluster->nodes[i];

        if (node->config != NULL && !rewrite(node->config_path, seeds, error)) {
            return false;
        }
    }
    return true;
}
