/* FUNCTION, which manages the libraries that FCALL calls. */
#include "base/checksum.h"
#include "command/glob.h"
#include "command/handlers/keyspace.h"
#include "command/handlers/scripts.h"
#include "command/scripts/program.h"
#include "command/scripts/sources.h"
#include "command/table.h"

/* A dump is packed arguments: this, and each library's source. Its checksum follows. */
#define DUMP_MARK "ringvote-functions-1"

enum {
    SUBCOMMAND = COMMAND_SCRIPTING | COMMAND_FINDS_KEYS | COMMAND_IS_SUBCOMMAND,
    READS = SUBCOMMAND | COMMAND_READS,
    UPDATES = SUBCOMMAND | COMMAND_UPDATES,
    QUOTED_MAX_BYTES = 128,
    WORK_PER_COMPARISON = 8,
};

static int quoted_length(Bytes text)
{
    return (int)min_u64(text.len, QUOTED_MAX_BYTES);
}

static void fail_for_extra_arguments(struct call *call)
{
    call_fail(call,
              "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try FUNCTION HELP.",
              quoted_length(call->args.at[1]), call->args.at[1].data);
}

/* Returns whether it was among them. */
static bool remove_library(struct call *call, struct libraries *libraries, Bytes name)
{
    struct libraries kept = {0};
    size_t count = libraries->count;

    for (size_t i = 0; i < count; i++) {
        if (!bytes_equal(libraries->at[i].name, name)) {
            ARENA_APPEND(call->arena, kept.at, kept.count, libraries->at[i]);
        }
    }
    *libraries = kept;
    return kept.count < count;
}

static bool check_names(struct call *call, struct libraries others, const struct library *library)
{
    uint64_t other_count = 0;

    for (size_t i = 0; i < others.count; i++) {
        other_count += others.at[i].function_count;
    }
    if (!kv_charge(call->txn, COST_WORK,
                   WORK_PER_COMPARISON * (others.count + other_count * library->function_count))) {
        return false;
    }

    for (size_t i = 0; i < library->function_count; i++) {
        Bytes name = library->functions[i].name;
        if (libraries_find(others, name) != NULL) {
            return call_fail(call, "ERR Function %.*s already exists", (int)name.len, name.data);
        }
    }
    return true;
}

/* Adds it to `libraries`, which nothing has written yet. Sets `has_replaced` if it did that. */
static bool add_library(struct call *call, struct libraries *libraries, Bytes source,
                        bool may_replace, bool *has_replaced)
{
    struct program program = {.source = source};

    if (!shebang_read_library(call, source, &program.shebang) ||
        !kv_charge(call->txn, COST_WORK, source.len)) {
        return false;
    }

    Bytes name = program.shebang.name;
    if (remove_library(call, libraries, name)) {
        if (!may_replace) {
            return call_fail(call, "ERR Library '%.*s' already exists", quoted_length(name),
                             name.data);
        }
        *has_replaced = true;
    }

    program.sha = sha_of(source, call->arena);
    if (!program_run_library(&program, call) || !check_names(call, *libraries, &program.library)) {
        return false;
    }
    ARENA_APPEND(call->arena, libraries->at, libraries->count, program.library);
    return program.library.function_count > 0 || call_fail(call, "ERR No functions registered");
}

static bool save(struct call *call, struct libraries libraries, bool has_dropped_any)
{
    if (!library_store_write(call->txn, libraries)) {
        return call_fail(call, "ERR the libraries would pass the limit of 8 MiB or 5000 functions; "
                               "delete some with FUNCTION DELETE");
    }
    if (has_dropped_any) {
        script_note_outdated(call);
    }
    return true;
}

static void run_load(struct call *call, struct reply *reply)
{
    const Bytes *args = call->args.at;
    size_t last = call->args.count - 1;
    bool has_replaced = false;

    for (size_t i = 2; i < last; i++) {
        if (!arg_is(args[i], "replace")) {
            call->error = arena_print(call->arena, "ERR Unknown option given: %.*s",
                                      (int)min_u64(args[i].len, KIB), args[i].data);
            return;
        }
    }

    struct libraries libraries = library_store_read(call->txn);
    if (add_library(call, &libraries, args[last], last > 2, &has_replaced) &&
        save(call, libraries, has_replaced)) {
        reply_bulk(reply, libraries.at[libraries.count - 1].name);
    }
}

static void run_delete(struct call *call, struct reply *reply)
{
    struct libraries libraries = library_store_read(call->txn);

    if (!remove_library(call, &libraries, call->args.at[2])) {
        call->error = "ERR Library not found";
    } else if (save(call, libraries, true)) {
        reply_ok(reply);
    }
}

static void run_flush(struct call *call, struct reply *reply)
{
    if (call->args.count > 3) {
        fail_for_extra_arguments(call);
    } else if (call->args.count == 3 && !arg_is(call->args.at[2], "sync") &&
               !arg_is(call->args.at[2], "async")) {
        call->error = "ERR FUNCTION FLUSH only supports SYNC|ASYNC option";
    } else if (save(call, (struct libraries){0}, library_store_read(call->txn).count > 0)) {
        reply_ok(reply);
    }
}

static void reply_function(struct reply *reply, const struct function *function)
{
    reply_map(reply, 3);
    reply_text(reply, "name");
    reply_bulk(reply, function->name);
    reply_text(reply, "description");
    if (function->has_description) {
        reply_bulk(reply, function->description);
    } else {
        reply_null(reply);
    }

    reply_text(reply, "flags");
    size_t place = reply_open(reply, REPLY_SET);
    size_t count = 0;
    for (unsigned i = 0; i < SCRIPT_FLAG_COUNT; i++) {
        if (function->flags >> i & 1) {
            reply_status(reply, script_flag_names[i]);
            count++;
        }
    }
    reply_set_count(reply, place, count);
}

static void reply_library(struct reply *reply, const struct library *library, bool with_code)
{
    reply_map(reply, with_code ? 4 : 3);
    reply_text(reply, "library_name");
    reply_bulk(reply, library->name);
    reply_text(reply, "engine");
    reply_text(reply, "LUA");
    reply_text(reply, "functions");
    reply_array(reply, library->function_count);
    for (size_t i = 0; i < library->function_count; i++) {
        reply_function(reply, &library->functions[i]);
    }
    if (with_code) {
        reply_text(reply, "library_code");
        reply_bulk(reply, library->source);
    }
}

static bool read_list_options(struct call *call, bool *with_code, const Bytes **pattern)
{
    for (size_t i = 2; i < call->args.count; i++) {
        Bytes word = call->args.at[i];

        if (!*with_code && arg_is(word, "withcode")) {
            *with_code = true;
        } else if (*pattern != NULL || !arg_is(word, "libraryname")) {
            return call_fail(call, "ERR Unknown argument %.*s", quoted_length(word), word.data);
        } else if (++i == call->args.count) {
            return call_fail(call, "ERR library name argument was not given");
        } else {
            *pattern = &call->args.at[i];
        }
    }
    return true;
}

/* As in Redis, the pattern matches in any case. */
static void run_list(struct call *call, struct reply *reply)
{
    const Bytes *pattern = NULL;
    bool with_code = false;

    if (!read_list_options(call, &with_code, &pattern)) {
        return;
    }

    struct glob *glob = scan_compile_pattern(
        call, pattern != NULL ? copy_in_lower_case(*pattern, call->arena) : bytes_of_text("*"),
        call->arena);
    struct libraries libraries = library_store_read(call->txn);
    size_t place = reply_open(reply, REPLY_ARRAY);
    size_t count = 0;
    for (size_t i = 0; glob != NULL && i < libraries.count; i++) {
        Bytes name = copy_in_lower_case(libraries.at[i].name, call->arena);

        if (kv_charge(call->txn, COST_WORK, glob_work(glob, name)) && glob_matches(glob, name)) {
            reply_library(reply, &libraries.at[i], with_code);
            count++;
        }
    }
    reply_set_count(reply, place, count);
}

static void run_stats(struct call *call, struct reply *reply)
{
    struct libraries libraries = library_store_read(call->txn);
    size_t function_count = 0;

    for (size_t i = 0; i < libraries.count; i++) {
        function_count += libraries.at[i].function_count;
    }
    reply_map(reply, 2);
    reply_text(reply, "running_script");
    reply_null(reply);
    reply_text(reply, "engines");
    reply_map(reply, 1);
    reply_text(reply, "LUA");
    reply_map(reply, 2);
    reply_text(reply, "libraries_count");
    reply_integer(reply, (int64_t)libraries.count);
    reply_text(reply, "functions_count");
    reply_integer(reply, (int64_t)function_count);
}

static void run_dump(struct call *call, struct reply *reply)
{
    struct libraries libraries = library_store_read(call->txn);
    struct args parts = {0};

    ARENA_APPEND(call->arena, parts.at, parts.count, bytes_of_text(DUMP_MARK));
    for (size_t i = 0; i < libraries.count; i++) {
        ARENA_APPEND(call->arena, parts.at, parts.count, libraries.at[i].source);
    }

    Bytes packed = args_pack(parts, call->arena);
    uint8_t *dump = arena_allocate(call->arena, packed.len + sizeof(uint32_t));
    bytes_write_u32(bytes_write(dump, packed), checksum_of(packed));
    reply_bulk(reply, bytes_of(dump, packed.len + sizeof(uint32_t)));
}

static bool read_dump(struct call *call, Bytes dump, struct args *parts)
{
    Bytes packed = bytes_of(dump.data, dump.len - min_u64(sizeof(uint32_t), dump.len));

    return (packed.len > 0 && kv_charge(call->txn, COST_WORK, packed.len) &&
            checksum_of(packed) == bytes_read_u32(packed.data + packed.len) &&
            args_unpack(packed, call->arena, parts) &&
            bytes_equal(parts->at[0], bytes_of_text(DUMP_MARK))) ||
           call_fail(call, "ERR DUMP payload version or checksum are wrong");
}

static void run_restore(struct call *call, struct reply *reply)
{
    Bytes policy = call->args.count > 3 ? call->args.at[3] : bytes_of_text("append");
    struct args parts = {0};

    if (call->args.count > 4) {
        fail_for_extra_arguments(call);
        return;
    }
    if (!arg_is(policy, "append") && !arg_is(policy, "replace") && !arg_is(policy, "flush")) {
        call->error = "ERR Wrong restore policy given, value should be either FLUSH, APPEND or "
                      "REPLACE.";
        return;
    }
    if (!read_dump(call, call->args.at[2], &parts)) {
        return;
    }

    bool has_dropped_any = arg_is(policy, "flush");
    struct libraries libraries =
        has_dropped_any ? (struct libraries){0} : library_store_read(call->txn);
    for (size_t i = 1; i < parts.count; i++) {
        if (!add_library(call, &libraries, parts.at[i], arg_is(policy, "replace"),
                         &has_dropped_any)) {
            return;
        }
    }
    if (save(call, libraries, has_dropped_any)) {
        reply_ok(reply);
    }
}

/* clang-format off */
const struct command function_commands[] = {
    {"function", -2, COMMAND_SCRIPTING | COMMAND_HAS_SUBCOMMANDS,
     .summary = "Manage libraries of functions"},
    {"function|load", -3, UPDATES, {0}, run_load, .summary = "Add or replace a library"},
    {"function|delete", 3, UPDATES, {0}, run_delete, .summary = "Delete a library"},
    {"function|flush", -2, UPDATES, {0}, run_flush, .summary = "Delete all libraries"},
    {"function|list", -2, READS, {0}, run_list, .summary = "Describe the libraries"},
    {"function|stats", 2, READS, {0}, run_stats, .summary = "Count the libraries and functions"},
    {"function|dump", 2, READS, {0}, run_dump, .summary = "All libraries, for FUNCTION RESTORE"},
    {"function|restore", -3, UPDATES, {0}, run_restore,
     .summary = "Add the libraries of a FUNCTION DUMP"},
    {0},
};
/* clang-format on */
