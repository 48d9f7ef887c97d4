/* alter-value DIRECTORY CLUSTER NODE KEY VALUE
 *
 * Changes a value in a stopped worker's store, with every checksum right, as a bug or a faulty
 * memory could. Exits 1 if no checkpoint has written the key yet. */
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "base/checksum.h"
#include "store/store.h"
#include "types/record.h"

enum argument {
    ARGUMENT_DIRECTORY = 1,
    ARGUMENT_CLUSTER,
    ARGUMENT_NODE,
    ARGUMENT_KEY,
    ARGUMENT_VALUE,
    ARGUMENT_COUNT,
};

enum {
    EXIT_NOT_FOUND = 1,
    EXIT_TROUBLE = 2
};

static void on_fatal(void *context, enum store_failure failure, const char *reason)
{
    (void)context;
    (void)failure;
    fprintf(stderr, "alter-value: %s\n", reason);
    _exit(EXIT_TROUBLE);
}

static void write_row(struct store *store, struct disk_place place, Bytes key, Bytes value)
{
    struct disk *disk = store_disk(store);
    struct rowset rows = {0};
    struct disk_part part = {place, &rows};
    struct disk_batch batch = {.parts = &part, .part_count = 1};

    rowset_put(&rows, key, value);
    disk->write(disk, &batch);
    while (disk->progress(disk).durable_batches == 0) {
        poll(&(struct pollfd){.fd = store_wake_fd(store), .events = POLLIN}, 1, -1);
        store_clear_wake(store);
    }
    rowset_release(&rows);
}

static bool alter(struct store *store, Bytes key, Bytes value)
{
    struct disk *disk = store_disk(store);
    struct disk_reader *reader = disk->open_reader(disk);
    struct disk_place place = {.space = ROW__SPACE__KEYS};
    struct record record;
    Bytes stored;
    bool found = false;

    while (!found && (place.table = disk->next_table(reader, place.table)) != 0) {
        found = disk->get(reader, place, key, &stored) &&
                record_decode(stored, &record) == FAILURE__REASON__NONE;
    }
    disk->close_reader(disk, reader);

    if (found) {
        struct arena *arena = arena_create();
        record.value = value;
        record.checksum = checksum_of(value);
        write_row(store, place, key, record_encode(&record, arena));
        arena_release(arena);
    }
    return found;
}

int main(int argc, char **argv)
{
    if (argc != ARGUMENT_COUNT) {
        fprintf(stderr, "Usage: alter-value DIRECTORY CLUSTER NODE KEY VALUE\n");
        return EXIT_TROUBLE;
    }

    struct store_options options = {
        .directory = argv[ARGUMENT_DIRECTORY],
        .cluster_name = argv[ARGUMENT_CLUSTER],
        .node_name = argv[ARGUMENT_NODE],
        .daemon_name = "workerd",
        .on_fatal = on_fatal,
    };
    struct store_error error;
    struct store *store = store_open(&options, &error);
    if (store == NULL) {
        fprintf(stderr, "alter-value: %s\n", error.reason.text);
        return EXIT_TROUBLE;
    }

    bool found =
        alter(store, bytes_of_text(argv[ARGUMENT_KEY]), bytes_of_text(argv[ARGUMENT_VALUE]));
    store_close(store);
    return found ? 0 : EXIT_NOT_FOUND;
}
