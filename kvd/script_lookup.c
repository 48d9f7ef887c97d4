/* kvd's copies of the cluster's scripts and libraries. */
#include "kvd/script_lookup.h"

#include <ctype.h>

#include "base/checksum.h"
#include "base/memory.h"
#include "command/op.h"
#include "command/reply.h"
#include "command/scripts/store.h"
#include "ring/map.h"

enum {
    WANTED_MAX = 256,
    TIMEOUT_MS = 2000,
    NAME_MAX_LENGTH = 1024,

    /* The first operations of the read. Two follow for each script, and then the libraries. */
    READ_FLUSH_VERSION = 0,
    READ_LIBRARIES_VERSION,
    READ_SCRIPTS,
};

struct wanted_script {
    Bytes sha;
    bool is_to_store;
    Bytes source;
};

struct known_function {
    struct function function;
    const struct script_source *library;
};

void script_lookup_init(struct script_lookup *self, struct router *router,
                        struct script_sources *sources, void (*callback)(void *, bool has_read),
                        void *context)
{
    *self = (struct script_lookup){
        .generation = 1,
        .router = router,
        .sources = sources,
        .callback = callback,
        .context = context,
        .arena = arena_create(),
    };
}

void script_lookup_release(struct script_lookup *self)
{
    table_release(&self->functions);
    arena_release(self->libraries_arena);
    arena_release(self->arena);
}

struct script_source *script_lookup_script(struct script_lookup *self, Bytes sha)
{
    struct script_source *source = script_sources_find(self->sources, sha);

    return source != NULL && source->known_in == self->generation ? source : NULL;
}

static uint64_t hash_of_name(Bytes name)
{
    uint8_t lowered[NAME_MAX_LENGTH];
    size_t length = min_u64(name.len, sizeof(lowered));

    for (size_t i = 0; i < length; i++) {
        lowered[i] = (uint8_t)tolower(name.data[i]);
    }
    return hash_bytes(bytes_of(lowered, length), 0);
}

const struct script_source *script_lookup_function(struct script_lookup *self, Bytes name)
{
    const struct known_function *known = table_get(&self->functions, hash_of_name(name));

    return self->are_libraries_current && known != NULL && function_is_named(&known->function, name)
               ? known->library
               : NULL;
}

void script_lookup_remember(struct script_lookup *self, Bytes sha, Bytes source)
{
    script_sources_add(self->sources, sha, source)->known_in = self->generation;
}

static void remember_as_stored(struct script_lookup *self, Bytes sha, Bytes text)
{
    struct script_source *source = script_sources_add(self->sources, sha, text);

    source->known_in = self->generation;
    source->stored_in = self->generation;
}

bool script_lookup_is_possible(const struct script_lookup *self)
{
    return router_has_leader(self->router, ring_shard_of(bytes_of_text(LIBRARIES_KEY),
                                                         router_shard_count(self->router)));
}

void script_lookup_want(struct script_lookup *self, Bytes sha, const Bytes *source)
{
    for (size_t i = 0; i < self->wanted_count; i++) {
        if (bytes_equal(self->wanted[i].sha, sha) &&
            (self->wanted[i].is_to_store || source == NULL)) {
            return;
        }
    }
    if (self->wanted_count < WANTED_MAX && arena_size(self->arena) < VALUE_MAX_BYTES) {
        struct wanted_script wanted = {
            .sha = arena_copy_bytes(self->arena, sha),
            .is_to_store = source != NULL,
            .source = source != NULL ? arena_copy_bytes(self->arena, *source) : (Bytes){0},
        };
        ARENA_APPEND(self->arena, self->wanted, self->wanted_count, wanted);
    }
}

/* False if it is an error, null, or damaged. */
static bool read_bulk(const Result *result, Bytes *out)
{
    struct reply_element element;
    Bytes reply = result->value;

    if (checksum_of(reply) != result->checksum || !reply_next(&reply, &element)) {
        return false;
    }
    *out = element.bytes;
    return element.type == REPLY_BULK;
}

static void add_library(struct script_lookup *self, Bytes packed)
{
    struct arena *arena = self->libraries_arena;
    struct library library;

    if (!library_unpack(arena_copy_bytes(arena, packed), arena, &library)) {
        return;
    }

    struct script_source *source = arena_allocate(arena, sizeof(*source));
    *source = (struct script_source){sha_of(library.source, arena), library.source, .arena = arena};
    for (size_t i = 0; i < library.function_count; i++) {
        struct known_function known = {library.functions[i], source};
        table_put(&self->functions, hash_of_name(known.function.name),
                  arena_copy(arena, &known, sizeof(known)));
    }
}

static void take_libraries(struct script_lookup *self, const Result *result)
{
    struct reply_element element;

    table_release(&self->functions);
    arena_release(self->libraries_arena);
    self->libraries_arena = arena_create();
    if (checksum_of(result->value) != result->checksum) {
        return;
    }
    for (Bytes rest = result->value; reply_next(&rest, &element);) {
        if (element.type == REPLY_BULK) {
            add_library(self, element.bytes);
        }
    }
}

static void take_read(struct script_lookup *self, Result *const *results)
{
    uint64_t libraries_version = results[READ_LIBRARIES_VERSION]->version;
    Result *const *next = results + READ_SCRIPTS;
    Bytes source;

    self->generation += results[READ_FLUSH_VERSION]->version != self->flush_version;
    self->flush_version = results[READ_FLUSH_VERSION]->version;
    for (size_t i = 0; i < self->wanted_count; i++) {
        if (self->wanted[i].is_to_store) {
            continue;
        }
        if (read_bulk(next[0], &source) || read_bulk(next[1], &source)) {
            remember_as_stored(self, self->wanted[i].sha, source);
        }
        next += 2;
    }

    if (self->reads_libraries) {
        take_libraries(self, *next);
        self->libraries_version = libraries_version;
    }
    self->are_libraries_current =
        self->libraries_arena != NULL && self->libraries_version == libraries_version;
}

/* One that does not compile is not stored. */
static void take_stored(struct script_lookup *self, Result *const *results)
{
    Bytes sha;

    for (size_t i = 0; i < self->wanted_count; i++) {
        if (self->wanted[i].is_to_store && read_bulk(*results++, &sha)) {
            remember_as_stored(self, self->wanted[i].sha, self->wanted[i].source);
        }
    }
}

static void end_round(struct script_lookup *self)
{
    bool has_read = self->read->status == REPLY__STATUS__DONE;

    self->has_failed_to_store = self->stored != NULL && self->stored->status != REPLY__STATUS__DONE;
    if (has_read) {
        take_read(self, self->read->results);
    }
    if (self->stored != NULL && !self->has_failed_to_store) {
        take_stored(self, self->stored->results);
    }

    arena_release(self->arena);
    self->arena = arena_create();
    self->wanted = NULL;
    self->wanted_count = 0;
    self->stored = NULL;
    self->callback(self->context, has_read);
}

static const Reply *keep(struct script_lookup *self, const Reply *reply)
{
    return message_copy(reply, self->arena);
}

static void on_read(void *context, Reply *reply, struct arena *arena)
{
    struct script_lookup *self = context;

    (void)arena;
    self->read = keep(self, reply);
    if (--self->awaited == 0) {
        end_round(self);
    }
}

static void on_stored(void *context, Reply *reply, struct arena *arena)
{
    struct script_lookup *self = context;

    (void)arena;
    self->stored = keep(self, reply);
    if (--self->awaited == 0) {
        end_round(self);
    }
}

static Op *add_op(struct script_lookup *self, Request *request, Op__Kind kind, const char *key)
{
    Op *op = op_create(kind, bytes_of_text(key), self->arena);

    op->database = DATABASE_SYSTEM;
    ARENA_APPEND(self->arena, request->ops, request->n_ops, op);
    return op;
}

static Op *add_command(struct script_lookup *self, Request *request, const char *key,
                       struct args args)
{
    Op *op = add_op(self, request, OP__KIND__COMMAND, key);

    op->value = args_pack(args, self->arena);
    op->checksum = checksum_of(op->value);
    return op;
}

static void add_fetch(struct script_lookup *self, Request *request, const char *key, Bytes sha)
{
    Bytes words[] = {bytes_of_text("hget"), bytes_of_text(key), sha};

    add_command(self, request, key, (struct args){words, COUNT_OF(words)});
}

static void add_store(struct script_lookup *self, Request *request, struct wanted_script script)
{
    Bytes words[] = {bytes_of_text("script"), bytes_of_text("load"), script.source};
    Op *op = add_command(self, request, SENT_SCRIPTS_KEY, (struct args){words, COUNT_OF(words)});

    op->flags = OP__FLAG__WRITES | OP__FLAG__FINDS_KEYS;
    op->scope = message_create(&op_scope__descriptor, self->arena);
    op->scope->sha = script.sha;
}

static void submit(struct script_lookup *self, Request *request, submission_callback *callback)
{
    self->awaited++;
    request->timeout_ms = TIMEOUT_MS;
    router_submit(self->router,
                  &(struct submission){request, self->arena, callback, .context = self});
}

void script_lookup_start(struct script_lookup *self)
{
    Request *read = message_create(&request__descriptor, self->arena);
    Request *store = message_create(&request__descriptor, self->arena);

    add_op(self, read, OP__KIND__INSPECT, SCRIPT_FLUSH_KEY);
    add_op(self, read, OP__KIND__INSPECT, LIBRARIES_KEY);
    for (size_t i = 0; i < self->wanted_count; i++) {
        if (self->wanted[i].is_to_store) {
            add_store(self, store, self->wanted[i]);
        } else {
            add_fetch(self, read, LOADED_SCRIPTS_KEY, self->wanted[i].sha);
            add_fetch(self, read, SENT_SCRIPTS_KEY, self->wanted[i].sha);
        }
    }

    self->reads_libraries = self->wants_libraries && !self->are_libraries_current;
    self->wants_libraries = false;
    if (self->reads_libraries) {
        Bytes words[] = {bytes_of_text("hvals"), bytes_of_text(LIBRARIES_KEY)};
        add_command(self, read, LIBRARIES_KEY, (struct args){words, COUNT_OF(words)});
    }

    submit(self, read, on_read);
    if (store->n_ops > 0) {
        submit(self, store, on_stored);
    }
}
