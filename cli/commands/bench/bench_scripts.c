/* The Lua scripts of the workloads that run one. */
#include "cli/commands/bench/bench_scripts.h"

#include <inttypes.h>

#include "base/memory.h"
#include "command/scripts/sources.h"

static const char limiter[] = "local count = redis.call('incr', KEYS[1])\n"
                              "if count == 1 then redis.call('pexpire', KEYS[1], 60000) end\n"
                              "return count";

/* Shaped like BullMQ's: a job's key is not declared, and its name comes from the data. */
static const char queue[] =
    "local ids, waiting, active, step, jobs = KEYS[1], KEYS[2], KEYS[3], ARGV[1], ARGV[2]\n"
    "if step == 'add' then\n"
    "  local id = redis.call('incr', ids)\n"
    "  redis.call('hset', jobs .. id, 'data', ARGV[4], 'attempts', 0)\n"
    "  redis.call('lpush', waiting, id)\n"
    "  return id\n"
    "elseif step == 'take' then\n"
    "  local id = redis.call('rpoplpush', waiting, active)\n"
    "  if not id then return redis.error_reply('the queue has lost a job') end\n"
    "  redis.call('hincrby', jobs .. id, 'attempts', 1)\n"
    "  redis.call('hget', jobs .. id, 'data')\n"
    "  return tonumber(id)\n"
    "end\n"
    "if redis.call('lrem', active, -1, ARGV[3]) + redis.call('del', jobs .. ARGV[3]) ~= 2 then\n"
    "  return redis.error_reply('a job was not active when it finished')\n"
    "end\n"
    "if redis.call('exists', waiting, active) == 0 then redis.call('del', ids) end\n"
    "return 1";

const char *bench_script_source(enum task_kind kind)
{
    if (kind == TASK_LIMIT) {
        return limiter;
    }
    return task_is_job(kind) ? queue : NULL;
}

/* Only the main thread asks. */
static Bytes sha_for(enum task_kind kind, struct arena *arena)
{
    static uint8_t known[2][SHA_TEXT_BYTES];
    uint8_t *sha = known[task_is_job(kind)];

    if (sha[0] == 0) {
        bytes_write(sha, sha_of(bytes_of_text(bench_script_source(kind)), arena));
    }
    return bytes_of(sha, SHA_TEXT_BYTES);
}

static struct args copy_of(const Bytes *words, size_t count, struct arena *arena)
{
    return (struct args){arena_copy(arena, words, count * sizeof(*words)), count};
}

static Bytes queue_key(const struct task *task, const struct dataset *dataset, const char *name,
                       struct arena *arena)
{
    return bytes_of_text(arena_print(arena, "%s%s:%s", dataset->prefix,
                                     task->kind == TASK_JOB_TAGGED ? "{queue}" : "queue", name));
}

struct args bench_script_call(const struct task *task, struct dataset *dataset, struct arena *arena)
{
    static const char *const steps[JOB_STEP_COUNT] = {"add", "take", "finish"};
    Bytes name = bytes_of_text("EVALSHA");
    Bytes sha = sha_for(task->kind, arena);

    if (task->kind == TASK_LIMIT) {
        uint8_t *room = arena_allocate(arena, KEY_TEXT_BYTES);
        Bytes words[] = {name, sha, bytes_of_text("1"),
                         dataset_key(dataset, task->family, task->keys[0], room)};
        return copy_of(words, COUNT_OF(words), arena);
    }

    Bytes words[] = {
        name,
        sha,
        bytes_of_text("3"),
        queue_key(task, dataset, "ids", arena),
        queue_key(task, dataset, "waiting", arena),
        queue_key(task, dataset, "active", arena),
        bytes_of_text(steps[task->job_step]),
        queue_key(task, dataset, "job:", arena),
        bytes_of_text(arena_print(arena, "%" PRIu64, task->numbers[1])),
        dataset_value(dataset, task->numbers[0]),
    };
    return copy_of(words, COUNT_OF(words) - (task->job_step > 0), arena);
}
