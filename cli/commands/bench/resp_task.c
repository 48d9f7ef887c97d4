/* Writes each task's commands, and checks their replies. */
#include "cli/commands/bench/resp_task.h"

#include <ctype.h>

#include "base/memory.h"
#include "base/units.h"
#include "cli/commands/bench/bench_scripts.h"
#include "types/number.h"

#define MEMBER_NUMBERS UINT64_C(1000000000000000)

/* What a command's reply must be. */
enum expectation {
    EXPECT_END, /* the step has no further command */
    EXPECT_STATUS,
    EXPECT_INTEGER,
    EXPECT_BULK,
    EXPECT_VALUE,
    EXPECT_VALUES,
    EXPECT_EXEC,
    EXPECT_REPLICA,
};

static void write_header(enum resp_type type, size_t count, struct buffer *output)
{
    uint8_t room[INTEGER_TEXT_BYTES];

    *buffer_extend(output, 1) = (uint8_t)type;
    buffer_append(output, number_format_integer((int64_t)count, room));
    buffer_append(output, bytes_of_text("\r\n"));
}

static void write_argument(Bytes argument, struct buffer *output)
{
    write_header(RESP_BULK, argument.len, output);
    buffer_append(output, argument);
    buffer_append(output, bytes_of_text("\r\n"));
}

static void write_name(const char *name, size_t argument_count, struct buffer *output)
{
    write_header(RESP_ARRAY, 1 + argument_count, output);
    write_argument(bytes_of_text(name), output);
}

static void write_key(const struct task *task, size_t position, const struct dataset *dataset,
                      struct buffer *output)
{
    uint8_t room[KEY_TEXT_BYTES];

    write_argument(dataset_key(dataset, task->family, task->keys[position], room), output);
}

static void write_on_keys(const char *name, const struct task *task, const struct dataset *dataset,
                          struct buffer *output)
{
    write_name(name, task_key_count(task->kind), output);
    for (size_t i = 0; i < task_key_count(task->kind); i++) {
        write_key(task, i, dataset, output);
    }
}

static void write_set(const struct task *task, size_t first, size_t count, struct dataset *dataset,
                      struct buffer *output)
{
    write_name(count == 1 ? "SET" : "MSET", 2 * count, output);
    for (size_t i = first; i < first + count; i++) {
        write_key(task, i, dataset, output);
        write_argument(dataset_value(dataset, task->numbers[i]), output);
    }
}

static void write_tally(const struct task *task, struct dataset *dataset, struct buffer *output)
{
    write_set(task, 0, 1, dataset, output);
    write_on_keys("INCR", &(struct task){.kind = TASK_INCR, .family = KEY_COUNTER}, dataset,
                  output);
}

/* A field, member or score is a random number of up to 15 digits. */
static void write_add(const struct task *task, struct dataset *dataset, struct buffer *output)
{
    uint8_t room[INTEGER_TEXT_BYTES];
    Bytes number = number_format_integer((int64_t)(task->numbers[0] % MEMBER_NUMBERS), room);
    Bytes value = dataset_value(dataset, task->numbers[0]);
    const struct {
        enum key_family family;
        const char *name;
        size_t count;
        Bytes arguments[3];
    } forms[] = {
        {KEY_HASH, "HSET", 2, {number, value}},
        {KEY_LIST, "LPUSH", 1, {value}},
        {KEY_SET, "SADD", 1, {number}},
        {KEY_ZSET, "ZADD", 2, {number, number}},
        {KEY_STREAM, "XADD", 3, {bytes_of_text("*"), bytes_of_text("field"), value}},
    };
    size_t form = 0;

    while (form + 1 < COUNT_OF(forms) && forms[form].family != task->family) {
        form++;
    }
    write_name(forms[form].name, 1 + forms[form].count, output);
    write_key(task, 0, dataset, output);
    for (size_t i = 0; i < forms[form].count; i++) {
        write_argument(forms[form].arguments[i], output);
    }
}

static void write_script_call(const struct task *task, struct dataset *dataset,
                              struct buffer *output)
{
    struct arena *arena = arena_create();
    struct args args = bench_script_call(task, dataset, arena);

    write_header(RESP_ARRAY, args.count, output);
    for (size_t i = 0; i < args.count; i++) {
        write_argument(args.at[i], output);
    }
    arena_release(arena);
}

void resp_task_write_login(Bytes name, Bytes password, struct buffer *output)
{
    write_name("AUTH", 2, output);
    write_argument(name, output);
    write_argument(password, output);
}

void resp_task_write_greeting(enum rv_read read, enum task_kind kind, struct buffer *output)
{
    if (bench_script_source(kind) != NULL) {
        write_name("SCRIPT", 2, output);
        write_argument(bytes_of_text("LOAD"), output);
        write_argument(bytes_of_text(bench_script_source(kind)), output);
        return;
    }
    write_name(read == RV_READ_STALE ? "READONLY" : "PING", 0, output);
}

void resp_task_write(const struct task *task, struct dataset *dataset, bool waits,
                     struct buffer *output)
{
    if (task->is_reading && task->kind == TASK_TRANSFER) {
        write_on_keys("WATCH", task, dataset, output);
        write_on_keys("MGET", task, dataset, output);
    } else if (task->is_reading) {
        write_on_keys("GET", task, dataset, output);
    } else if (task->kind == TASK_TRANSFER) {
        write_name("MULTI", 0, output);
        write_set(task, 0, 1, dataset, output);
        write_set(task, 1, 1, dataset, output);
        write_name("EXEC", 0, output);
    } else if (task->kind == TASK_TALLY) {
        write_tally(task, dataset, output);
    } else if (task->kind == TASK_TALLY_MULTI) {
        write_name("MULTI", 0, output);
        write_tally(task, dataset, output);
        write_name("EXEC", 0, output);
    } else if (bench_script_source(task->kind) != NULL) {
        write_script_call(task, dataset, output);
    } else if (task->kind == TASK_ADD) {
        write_add(task, dataset, output);
    } else if (task->kind == TASK_DEL || task->kind == TASK_INCR) {
        write_on_keys(task->kind == TASK_DEL ? "DEL" : "INCR", task, dataset, output);
    } else {
        write_set(task, 0, task_key_count(task->kind), dataset, output);
    }

    if (waits && !task->is_reading) {
        write_name("WAIT", 2, output);
        write_argument(bytes_of_text("1"), output);
        write_argument(bytes_of_text("0"), output);
    }
}

/* Mirrors resp_task_write(). Each list is for a step that waits, and ends with EXPECT_END. */
static const enum expectation *expectations_of(const struct task *task)
{
    static const enum expectation watch[] = {EXPECT_STATUS, EXPECT_VALUES, EXPECT_END};
    static const enum expectation get[] = {EXPECT_VALUE, EXPECT_END};
    static const enum expectation multi[] = {EXPECT_STATUS, EXPECT_STATUS,  EXPECT_STATUS,
                                             EXPECT_EXEC,   EXPECT_REPLICA, EXPECT_END};
    static const enum expectation count[] = {EXPECT_INTEGER, EXPECT_REPLICA, EXPECT_END};
    static const enum expectation id[] = {EXPECT_BULK, EXPECT_REPLICA, EXPECT_END};
    static const enum expectation set[] = {EXPECT_STATUS, EXPECT_REPLICA, EXPECT_END};
    static const enum expectation tally[] = {EXPECT_STATUS, EXPECT_INTEGER, EXPECT_REPLICA,
                                             EXPECT_END};

    if (task->kind == TASK_TRANSFER) {
        return task->is_reading ? watch : multi;
    }
    if (task_is_tally(task->kind)) {
        return task->kind == TASK_TALLY ? tally : multi;
    }
    if (bench_script_source(task->kind) != NULL) {
        return count;
    }
    if (task->kind == TASK_ADD) {
        return task->family == KEY_STREAM ? id : count;
    }
    if (task->is_reading) {
        return get;
    }
    return task->kind == TASK_DEL || task->kind == TASK_INCR ? count : set;
}

bool resp_task_check(const struct resp_reply *reply, struct error *error)
{
    const struct resp_item *item = &reply->head;

    for (size_t i = 0; i < RESP_ITEMS_MAX && item->type != RESP_ERROR; i++) {
        item = &reply->items[i];
    }
    if (item->type != RESP_ERROR) {
        return true;
    }

    size_t size = min_u64(item->text.len, sizeof(error->text) - 1);
    for (size_t i = 0; i < size; i++) {
        error->text[i] = (char)(isprint(item->text.data[i]) ? item->text.data[i] : '?');
    }
    error->text[size] = '\0';
    return false;
}

static const char *take_value(struct task *task, size_t position, const struct resp_item *item)
{
    bool found = item->type == RESP_BULK && item->number >= 0;

    return trial_take_value(task, position, found, item->text);
}

/* Returns an error, or NULL. */
static const char *meet(enum expectation expectation, const struct resp_reply *reply,
                        struct task *task, struct resp_step *step)
{
    static const char *const WRONG_TYPE = "the server gave a reply of the wrong type";
    const struct resp_item *head = &reply->head;

    switch (expectation) {
    case EXPECT_VALUE:
        return take_value(task, 0, head);
    case EXPECT_VALUES: {
        const char *error = take_value(task, 0, &reply->items[0]);
        return error != NULL ? error : take_value(task, 1, &reply->items[1]);
    }
    case EXPECT_EXEC:
        step->outcome.conflicted = head->number < 0;
        return head->type == RESP_ARRAY ? NULL : WRONG_TYPE;
    case EXPECT_REPLICA:
        return head->type == RESP_INTEGER && head->number >= 1 ? NULL : "WAIT found no replica";
    case EXPECT_INTEGER:
        task->numbers[1] = (uint64_t)head->number; /* a job's id, for its next step */
        return head->type == RESP_INTEGER ? NULL : WRONG_TYPE;
    case EXPECT_BULK:
        return head->type == RESP_BULK ? NULL : WRONG_TYPE;
    default:
        return head->type == RESP_STATUS ? NULL : WRONG_TYPE;
    }
}

bool resp_task_take(struct task *task, bool waits, const struct resp_reply *reply,
                    struct resp_step *step, struct error *room)
{
    const enum expectation *expected = expectations_of(task) + step->replies++;

    if (step->outcome.error == NULL) {
        step->outcome.error =
            resp_task_check(reply, room) ? meet(expected[0], reply, task, step) : room->text;
    }
    return expected[1] == EXPECT_END || (expected[1] == EXPECT_REPLICA && !waits);
}
