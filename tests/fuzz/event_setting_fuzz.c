/* A value of `notify-keyspace-events` means the same once it has been written out again. */
#include "tests/fuzz/target.h"
#include "types/event_classes.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    char *room = arena_allocate(arena, EVENT_SETTING_TEXT_BYTES);
    uint32_t setting = 0;
    uint32_t again = 0;

    if (event_setting_parse(input, &setting)) {
        INVARIANT(event_setting_parse(bytes_of_text(event_setting_format(setting, room)), &again));
        INVARIANT(again == setting);
    }
}
