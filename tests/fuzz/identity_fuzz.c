/* A store's identity file: only one with our format, names and checksum is accepted, and that never
 * passes for a blank store, which would be cleared. */
#include <fcntl.h>
#include <unistd.h>

#include "base/checksum.h"
#include "store/directory.h"
#include "store/identity.h"
#include "tests/fuzz/target.h"

static bool is_accepted(Bytes contents, struct arena *arena)
{
    static const struct store_options options = {
        .cluster_name = "c",
        .node_name = "n1",
        .daemon_name = "workerd",
    };
    sigjmp_buf way_back;
    struct store_error error;
    struct fatal_handler fatal = {
        .directory_fd = open(fuzz_directory(), O_RDONLY | O_DIRECTORY),
        .directory = "store",
        .way_back = &way_back,
        .error = &error,
    };

    fuzz_write_file(IDENTITY_FILE, contents, arena);
    if (sigsetjmp(way_back, 0) != 0) {
        close(fatal.directory_fd);
        return false;
    }
    INVARIANT(identity_check(&fatal, &options).id != 0);
    close(fatal.directory_fd);
    return true;
}

/* No mutation finds a checksum, so the input is also tried with one added. */
void fuzz_one(Bytes input, struct arena *arena)
{
    const char *body = fuzz_text(input, arena);
    char *text = arena_print(arena, "%schecksum %08x\n", body, checksum_of(bytes_of_text(body)));

    is_accepted(input, arena);
    if (is_accepted(bytes_of_text(text), arena)) {
        INVARIANT(strstr(text, "\ncluster c\n") != NULL && strstr(text, "\nnode n1\n") != NULL);
        INVARIANT(strstr(text, "\ndaemon workerd\n") != NULL);

        text[0] ^= 1;
        INVARIANT(!is_accepted(bytes_of_text(text), arena));
    }
}
