/* EVAL, EVALSHA, FCALL and SCRIPT.
 *
 * As a rule kvd has found out which script a call names, and the operation has its SHA-1. Otherwise
 * the handler looks it up, as a part of its transaction. */
#include "command/handlers/scripts.h"

#include "command/scripts/engine.h"
#include "command/scripts/program.h"
#include "command/table.h"
#include "types/number.h"

#define ERROR_NO_SCRIPT "NOSCRIPT No matching script. Please use EVAL."

enum {
    FIRST_KEY = 3,

    SCRIPTING = COMMAND_SCRIPTING | COMMAND_FINDS_KEYS,
    RUNS_READING = SCRIPTING | COMMAND_RUNS_SCRIPT | COMMAND_READS,
    RUNS = RUNS_READING | COMMAND_WRITES | COMMAND_OPEN_TO_READERS,
    SUBCOMMAND = SCRIPTING | COMMAND_IS_SUBCOMMAND,
};

static bool is_resolved(const struct call *call)
{
    return call->op->scope != NULL && call->op->scope->sha.len > 0;
}

/* The source of a resolved call comes with it, or has come with an earlier one. */
static bool take_resolved(struct call *call, struct program *program)
{
    const OpScope *scope = call->op->scope;
    struct script_engine *engine = call->txn->source.scripts;

    program->sha = scope->sha;
    program->source = scope->source;
    if (engine == NULL || call->txn->source.is_copy) {
        return true;
    }

    const struct script_source *source =
        scope->source.len > 0 ? script_sources_add(&engine->sources, scope->sha, scope->source)
                              : script_sources_find(&engine->sources, scope->sha);
    if (source == NULL) {
        call->txn->trouble = FAILURE__REASON__SCRIPT_UNSENT;
        return false;
    }
    program->source = source->text;
    return true;
}

static bool read_keys(struct call *call, struct reply *reply, struct program *program)
{
    size_t most = call->args.count - FIRST_KEY;
    int64_t count = 0;

    if (!number_parse_integer(call->args.at[2], &count)) {
        return call_fail(call, call->command->variant == NAMED_BY_FUNCTION
                                   ? "ERR Bad number of keys provided"
                                   : ERROR_NOT_INTEGER);
    }
    if (count < 0) {
        return call_fail(call, "ERR Number of keys can't be negative");
    }
    if ((uint64_t)count > most) {
        return call_fail(call, "ERR Number of keys can't be greater than number of args");
    }

    program->reply = reply;
    program->keys = (struct args){call->args.at + FIRST_KEY, (size_t)count};
    program->arguments = (struct args){program->keys.at + count, most - (size_t)count};
    program->must_be_read_only = !(call->command->flags & COMMAND_WRITES);
    return true;
}

static bool take_source(struct call *call, size_t position, struct program *program)
{
    program->source = call->args.at[position];
    if (program->source.len > call->txn->source.value_max_bytes) {
        return call_check(call, FAILURE__REASON__VALUE_TOO_LARGE);
    }
    if (is_resolved(call)) {
        program->sha = call->op->scope->sha;
    } else if (kv_charge(call->txn, COST_WORK, program->source.len)) {
        program->sha = sha_of(program->source, call->arena);
    }
    return kv_is_sound(call->txn);
}

static bool require_store(struct call *call)
{
    return call_require_here(call, bytes_of_text(LOADED_SCRIPTS_KEY));
}

static void run_eval(struct call *call, struct reply *reply)
{
    struct program program = {0};

    if (!read_keys(call, reply, &program) || !take_source(call, 1, &program)) {
        return;
    }
    if (!is_resolved(call) && !program.must_be_read_only) {
        struct program compiled = {.sha = program.sha, .source = program.source};

        if (!require_store(call) || !program_run_script(&compiled, call)) {
            return;
        }
        script_store_put(call->txn, SENT_SCRIPTS_KEY, program.sha, program.source);
    }
    program_run_script(&program, call);
}

static bool find_script(struct call *call, struct program *program)
{
    if (is_resolved(call)) {
        return take_resolved(call, program);
    }
    program->sha = copy_in_lower_case(call->args.at[1], call->arena);
    return require_store(call) && (script_store_get(call->txn, program->sha, &program->source) ||
                                   call_fail(call, ERROR_NO_SCRIPT));
}

static void run_evalsha(struct call *call, struct reply *reply)
{
    struct program program = {0};

    if (call->args.at[1].len != SHA_TEXT_BYTES) {
        call->error = ERROR_NO_SCRIPT;
    } else if (read_keys(call, reply, &program) && find_script(call, &program)) {
        program_run_script(&program, call);
    }
}

static bool find_function(struct call *call, struct program *program)
{
    if (is_resolved(call)) {
        return take_resolved(call, program);
    }
    if (!require_store(call)) {
        return false;
    }

    const struct library *library = libraries_find(library_store_read(call->txn), call->args.at[1]);
    if (library == NULL) {
        return call_fail(call, ERROR_NO_FUNCTION);
    }
    program->source = library->source;
    program->sha = sha_of(library->source, call->arena);
    return true;
}

static void run_fcall(struct call *call, struct reply *reply)
{
    struct program program = {.function.name = call->args.at[1]};

    if (find_function(call, &program) && read_keys(call, reply, &program)) {
        program_run_library(&program, call);
    }
}

/* kvd sends one of its own, with the SHA-1, for a script that it has first seen in an EVAL. */
static void run_script_load(struct call *call, struct reply *reply)
{
    struct program program = {0};

    if (take_source(call, 2, &program) && program_run_script(&program, call)) {
        script_store_put(call->txn, is_resolved(call) ? SENT_SCRIPTS_KEY : LOADED_SCRIPTS_KEY,
                         program.sha, program.source);
        reply_bulk(reply, program.sha);
    }
}

static void run_script_exists(struct call *call, struct reply *reply)
{
    reply_array(reply, call->args.count - 2);
    for (size_t i = 2; i < call->args.count; i++) {
        reply_integer(reply, call->args.at[i].len == SHA_TEXT_BYTES &&
                                 script_store_get(call->txn,
                                                  copy_in_lower_case(call->args.at[i], call->arena),
                                                  NULL));
    }
}

static void run_script_flush(struct call *call, struct reply *reply)
{
    if (call->args.count > 3 || (call->args.count == 3 && !arg_is(call->args.at[2], "sync") &&
                                 !arg_is(call->args.at[2], "async"))) {
        call->error = "ERR SCRIPT FLUSH only support SYNC|ASYNC option";
        return;
    }
    script_store_flush(call->txn);
    script_note_outdated(call);
    reply_ok(reply);
}

/* clang-format off */
const struct command script_commands[] = {
    {"eval", -3, RUNS, {0}, run_eval, .summary = "Run a Lua script as one transaction",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = NAMED_BY_SOURCE},
    {"eval_ro", -3, RUNS_READING, {0}, run_eval, .summary = "Run a script that only reads",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = NAMED_BY_SOURCE},
    {"evalsha", -3, RUNS, {0}, run_evalsha, .summary = "Run a script by its SHA-1",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = NAMED_BY_SHA},
    {"evalsha_ro", -3, RUNS_READING, {0}, run_evalsha,
     .summary = "Run a script that only reads, by its SHA-1",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = NAMED_BY_SHA},
    {"fcall", -3, RUNS, {0}, run_fcall, .summary = "Run a function as one transaction",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = NAMED_BY_FUNCTION},
    {"fcall_ro", -3, RUNS_READING, {0}, run_fcall, .summary = "Run a function that only reads",
     .moving_keys = KEYS_COUNTED_AT_2, .variant = NAMED_BY_FUNCTION},

    {"script", -2, COMMAND_SCRIPTING | COMMAND_HAS_SUBCOMMANDS, .summary = "Manage scripts"},
    {"script|load", 3, SUBCOMMAND | COMMAND_WRITES | COMMAND_OPEN_TO_READERS, {0}, run_script_load,
     .summary = "Keep a script, and give its SHA-1"},
    {"script|exists", -3, SUBCOMMAND | COMMAND_READS, {0}, run_script_exists,
     .summary = "Whether scripts are kept"},
    {"script|flush", -2, SUBCOMMAND | COMMAND_WRITES, {0}, run_script_flush,
     .summary = "Forget all scripts"},
    {0},
};
/* clang-format on */
