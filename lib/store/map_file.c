/* kvd's directory. The file `map` is replaced whole, and reads
 *
 *     magic (8)  version (4)  cluster name (64)  node name (64)  packed map  checksum (8)
 *
 * Every version starts with the magic and the version, and ends with the checksum of the rest.
 * Version 1 has the same layout, and is rewritten so that its kvd refuses the directory. */
#include "store/map_file.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/checksum.h"
#include "base/durable.h"
#include "base/invariant.h"
#include "base/limits.h"
#include "base/log.h"
#include "base/memory.h"

#define MAGIC "RVKVDMAP"
#define FILE_NAME "map"
#define LOCK_FILE_NAME "lock"
#define FILE_MAX_BYTES (16 * MIB)

enum {
    FORMAT_VERSION = 2,
    NAME_BYTES = NAME_MAX_BYTES + 1,
    VERSION_OFFSET = sizeof(MAGIC) - 1,
    CLUSTER_OFFSET = VERSION_OFFSET + sizeof(uint32_t),
    NODE_OFFSET = CLUSTER_OFFSET + NAME_BYTES,
    HEADER_BYTES = NODE_OFFSET + NAME_BYTES,
    CHECKSUM_BYTES = sizeof(uint64_t),

    DIRECTORY_MODE = 0700,
    FILE_MODE = 0600,
};

struct map_file {
    char *path;
    int directory;
    int lock;
    uint8_t header[HEADER_BYTES];

    pthread_t writer;
    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t changed;
    struct buffer map;
    bool unwritten;
    bool closing;
};

static bool make_directory(char *path)
{
    for (char *slash = strchr(path + 1, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, ACCESSPERMS);
        *slash = '/';
    }
    return mkdir(path, DIRECTORY_MODE) == 0 || errno == EEXIST;
}

static bool lock_directory(struct map_file *self, struct error *error)
{
    if (!make_directory(self->path) ||
        (self->directory = open(self->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0 ||
        (self->lock = openat(self->directory, LOCK_FILE_NAME, O_RDWR | O_CREAT | O_CLOEXEC,
                             FILE_MODE)) < 0) {
        return error_set(error, "cannot use the directory %s: %s", self->path, strerror(errno));
    }
    if (flock(self->lock, LOCK_EX | LOCK_NB) != 0) {
        return error_set(error, "the directory %s is locked: another daemon is using it",
                         self->path);
    }
    return true;
}

/* False if there is no file. One that cannot be read comes out empty. */
static bool read_file(const struct map_file *self, struct buffer *contents)
{
    int file = openat(self->directory, FILE_NAME, O_RDONLY | O_CLOEXEC);
    struct stat status;

    if (file < 0) {
        return errno != ENOENT;
    }
    if (fstat(file, &status) == 0 && (uint64_t)status.st_size <= FILE_MAX_BYTES) {
        size_t size = (size_t)status.st_size;

        contents->size =
            read(file, buffer_reserve(contents, size), size) == status.st_size ? size : 0;
    }
    close(file);
    return true;
}

static bool is_whole(Bytes file)
{
    return file.len >= CLUSTER_OFFSET + CHECKSUM_BYTES &&
           bytes_start_with(file, bytes_of_text(MAGIC)) &&
           bytes_read_u64(file.data + file.len - CHECKSUM_BYTES) ==
               hash_bytes(bytes_of(file.data, file.len - CHECKSUM_BYTES), 0);
}

static bool take_map(struct map_file *self, Bytes file, struct error *error)
{
    bool whole = is_whole(file);

    if (whole && bytes_read_u32(file.data + VERSION_OFFSET) > FORMAT_VERSION) {
        return error_set(error,
                         "%s/" FILE_NAME " has format version %u, which is newer than this "
                         "kvd's %d; upgrade kvd, or remove the file",
                         self->path, bytes_read_u32(file.data + VERSION_OFFSET), FORMAT_VERSION);
    }
    if (!whole || file.len < HEADER_BYTES + CHECKSUM_BYTES) {
        log_warning("%s/" FILE_NAME " is damaged; asking the seeds for the map", self->path);
        return true;
    }
    if (memcmp(file.data + CLUSTER_OFFSET, self->header + CLUSTER_OFFSET,
               HEADER_BYTES - CLUSTER_OFFSET) != 0) {
        return error_set(error,
                         "the directory %s belongs to node %.63s of cluster '%.63s', not to node "
                         "%s of cluster '%s'; check `data` in the configuration",
                         self->path, file.data + NODE_OFFSET, file.data + CLUSTER_OFFSET,
                         self->header + NODE_OFFSET, self->header + CLUSTER_OFFSET);
    }

    buffer_append(&self->map,
                  bytes_of(file.data + HEADER_BYTES, file.len - HEADER_BYTES - CHECKSUM_BYTES));
    self->unwritten = bytes_read_u32(file.data + VERSION_OFFSET) != FORMAT_VERSION;
    return true;
}

static bool read_map(struct map_file *self, struct error *error)
{
    struct buffer file = {0};
    bool usable = !read_file(self, &file) || take_map(self, buffer_bytes(&file), error);

    buffer_release(&file);
    return usable;
}

static void write_file(const struct map_file *self, struct buffer *contents)
{
    uint64_t checksum = hash_bytes(buffer_bytes(contents), 0);
    bytes_write_u64(buffer_extend(contents, CHECKSUM_BYTES), checksum);

    if (!durable_replace(self->directory, FILE_NAME, buffer_bytes(contents), FILE_MODE)) {
        log_warning("cannot save the map in %s: %s; serving on without that", self->path,
                    strerror(errno));
    }
}

/* Waits for a map to write. False when the writer is to end. */
static bool take_unwritten(struct map_file *self, struct buffer *contents)
{
    pthread_mutex_lock(&self->mutex);
    while (!self->unwritten && !self->closing) {
        pthread_cond_wait(&self->changed, &self->mutex);
    }

    bool taken = self->unwritten;
    if (taken) {
        buffer_append(contents, bytes_of(self->header, HEADER_BYTES));
        buffer_append(contents, buffer_bytes(&self->map));
        self->unwritten = false;
    }
    pthread_mutex_unlock(&self->mutex);
    return taken;
}

static void *run_writer(void *context)
{
    struct buffer contents = {0};

    while (take_unwritten(context, &contents)) {
        write_file(context, &contents);
        buffer_release(&contents);
    }
    return NULL;
}

static void release(struct map_file *self)
{
    if (self->lock >= 0) {
        close(self->lock);
    }
    if (self->directory >= 0) {
        close(self->directory);
    }
    buffer_release(&self->map);
    free(self->path);
    free(self);
}

struct map_file *map_file_open(const char *directory, const char *cluster_name,
                               const char *node_name, struct error *error)
{
    struct map_file *self = memory_allocate(sizeof(*self));

    *self = (struct map_file){
        .path = memory_copy_text(directory),
        .directory = -1,
        .lock = -1,
        .header = MAGIC,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
        .unwritten = true, /* even without a map, the file says whose directory this is */
    };
    bytes_write_u32(self->header + VERSION_OFFSET, FORMAT_VERSION);
    snprintf((char *)self->header + CLUSTER_OFFSET, NAME_BYTES, "%s", cluster_name);
    snprintf((char *)self->header + NODE_OFFSET, NAME_BYTES, "%s", node_name);

    if (!lock_directory(self, error) || !read_map(self, error)) {
        release(self);
        return NULL;
    }

    int status = pthread_create(&self->writer, NULL, run_writer, self);
    INVARIANT(status == 0);
    return self;
}

Bytes map_file_load(struct map_file *self, struct arena *arena)
{
    pthread_mutex_lock(&self->mutex);
    Bytes map = arena_copy_bytes(arena, buffer_bytes(&self->map));
    pthread_mutex_unlock(&self->mutex);
    return map;
}

void map_file_save(struct map_file *self, Bytes map)
{
    pthread_mutex_lock(&self->mutex);
    if (!bytes_equal(map, buffer_bytes(&self->map))) {
        self->map.size = 0;
        buffer_append(&self->map, map);
        self->unwritten = true;
        pthread_cond_signal(&self->changed);
    }
    pthread_mutex_unlock(&self->mutex);
}

void map_file_close(struct map_file *self)
{
    if (self == NULL) {
        return;
    }
    pthread_mutex_lock(&self->mutex);
    self->closing = true;
    pthread_cond_signal(&self->changed);
    pthread_mutex_unlock(&self->mutex);

    pthread_join(self->writer, NULL);
    release(self);
}
