/* A profile: an error names the file, and what is accepted has servers. */
#include "cli/profile.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    const char *path = fuzz_write_file(PROFILE_FILE, input, arena);
    struct profile profile;
    struct error error;

    if (profile_read(path, &profile, arena, &error)) {
        INVARIANT(strncmp(profile_text(&profile, arena), "servers = ", strlen("servers = ")) == 0);
    } else {
        INVARIANT(strstr(error.text, path) != NULL);
    }
}
