/* The list of nodes for `ringvote init`: what is accepted can name a directory, and be dialled. */
#include "cli/deploy/roster.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    const char *path = fuzz_write_file("nodes", input, arena);
    struct roster roster = {.arena = arena};
    struct error error;
    struct text_file *file = text_file_open(path, ROSTER_LINE_MAX_BYTES, &error);

    INVARIANT(file != NULL);
    INVARIANT(roster_add_file(&roster, file, path, &error) || strstr(error.text, path) != NULL);
    text_file_close(file);

    for (size_t i = 0; i < roster.count; i++) {
        const struct roster_node *node = &roster.nodes[i];
        struct address again;

        INVARIANT(node->name[0] != '.' && strpbrk(node->name, "/ \n") == NULL);
        INVARIANT(address_parse(address_format(&node->address).text, &again, &error));
    }
}
