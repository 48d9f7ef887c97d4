/* The list of nodes for `ringvote init`: what is accepted can name a directory, and be dialled. */
#include "cli/commands/deploy/node_list.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    const char *path = fuzz_write_file("nodes", input, arena);
    struct node_list list = {.arena = arena};
    struct error error;
    struct text_file *file = text_file_open(path, NODE_LIST_LINE_MAX_BYTES, &error);

    INVARIANT(file != NULL);
    INVARIANT(node_list_add_file(&list, file, path, &error) || strstr(error.text, path) != NULL);
    text_file_close(file);

    for (size_t i = 0; i < list.count; i++) {
        const struct listed_node *node = &list.nodes[i];
        struct address again;

        INVARIANT(node->name[0] != '.' && strpbrk(node->name, "/ \n") == NULL);
        INVARIANT(address_parse(address_format(&node->address).text, &again, &error));
    }
}
