/* The first line of a script or a library. */
#include "command/scripts/shebang.h"

#include <ctype.h>

enum {
    LINE_MAX_BYTES = 4096,
    WORD_MAX_BYTES = 128, /* in an error */
};

const char *const script_flag_names[SCRIPT_FLAG_COUNT] = {
    "no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys",
};

unsigned script_flag_named(Bytes name)
{
    for (unsigned i = 0; i < SCRIPT_FLAG_COUNT; i++) {
        if (arg_is(name, script_flag_names[i])) {
            return 1U << i;
        }
    }
    return 0;
}

bool script_name_is_valid(Bytes name)
{
    for (size_t i = 0; i < name.len; i++) {
        if (!isalnum(name.data[i]) && name.data[i] != '_') {
            return false;
        }
    }
    return name.len > 0;
}

static bool fail_with_word(struct call *call, const char *before, Bytes word, const char *after)
{
    return call_fail(call, "ERR %s%.*s%s", before, (int)min_u64(word.len, WORD_MAX_BYTES),
                     word.data, after);
}

/* Words are parted by white space, which quotes keep. False if a quote is not closed. */
static bool split_words(Bytes line, struct arena *arena, struct args *out)
{
    uint8_t *room = arena_allocate(arena, line.len);
    uint8_t quote = 0;
    bool is_in_word = false;

    for (size_t i = 0; i < line.len; i++) {
        uint8_t byte = line.data[i];

        if (quote == 0 && isspace(byte)) {
            is_in_word = false;
            continue;
        }
        if (!is_in_word) {
            ARENA_APPEND(arena, out->at, out->count, bytes_of(room, 0));
            is_in_word = true;
        }
        if (quote != 0 ? byte == quote : byte == '"' || byte == '\'') {
            quote ^= byte;
        } else {
            *room++ = byte;
            out->at[out->count - 1].len++;
        }
    }
    return quote == 0 && out->count > 0;
}

/* Returns the first line, which is empty if it has no end or is too long. */
static Bytes split_line(Bytes source, struct shebang *out)
{
    *out = (struct shebang){
        .is_present = bytes_start_with(source, bytes_of_text("#!")),
        .body = source,
    };

    const uint8_t *end =
        out->is_present ? memchr(source.data, '\n', min_u64(source.len, LINE_MAX_BYTES)) : NULL;
    if (end == NULL) {
        return (Bytes){0};
    }

    size_t length = (size_t)(end - source.data);
    out->body = bytes_of(end, source.len - length);
    return bytes_of(source.data, length);
}

/* Takes "name=" or the like off the word, in any case. */
static bool take_option(Bytes *word, const char *option)
{
    size_t length = strlen(option);

    if (word->len < length || !arg_is(bytes_of(word->data, length), option)) {
        return false;
    }
    *word = bytes_of(word->data + length, word->len - length);
    return true;
}

static bool read_flags(struct call *call, Bytes list, struct shebang *out)
{
    for (size_t start = 0, end = 0; list.len > 0 && start <= list.len; start = ++end) {
        while (end < list.len && list.data[end] != ',') {
            end++;
        }

        Bytes name = bytes_of(list.data + start, end - start);
        if (script_flag_named(name) == 0) {
            return fail_with_word(call, "Unexpected flag in script shebang: ", name, "");
        }
        out->flags |= script_flag_named(name);
    }
    return true;
}

bool shebang_read_script(struct call *call, Bytes source, struct shebang *out)
{
    Bytes line = split_line(source, out);
    struct args words = {0};

    if (!out->is_present) {
        return true;
    }
    if (line.len == 0) {
        return call_fail(call, "ERR Invalid script shebang");
    }
    if (!split_words(line, call->arena, &words)) {
        return call_fail(call, "ERR Invalid engine in script shebang");
    }
    if (!bytes_equal(words.at[0], bytes_of_text("#!lua"))) {
        return fail_with_word(call, "Unexpected engine in script shebang: ", words.at[0], "");
    }

    for (size_t i = 1; i < words.count; i++) {
        if (!take_option(&words.at[i], "flags=")) {
            return fail_with_word(call, "Unknown lua shebang option: ", words.at[i], "");
        }
        if (!read_flags(call, words.at[i], out)) {
            return false;
        }
    }
    return true;
}

bool shebang_read_library(struct call *call, Bytes source, struct shebang *out)
{
    Bytes line = split_line(source, out);
    struct args words = {0};

    if (!out->is_present) {
        return call_fail(call, "ERR Missing library metadata");
    }
    if (line.len == 0 || !split_words(line, call->arena, &words)) {
        return call_fail(call, "ERR Invalid library metadata");
    }

    for (size_t i = 1; i < words.count; i++) {
        if (!take_option(&words.at[i], "name=")) {
            return fail_with_word(call, "Invalid metadata value given: ", words.at[i], "");
        }
        if (i > 1) {
            return call_fail(call,
                             "ERR Invalid metadata value, name argument was given multiple times");
        }
        out->name = words.at[i];
    }
    if (words.count == 1) {
        return call_fail(call, "ERR Library name was not given");
    }
    if (!script_name_is_valid(out->name)) {
        return call_fail(call, ERROR_BAD_NAME);
    }
    take_option(&words.at[0], "#!");
    return arg_is(words.at[0], "lua") ||
           fail_with_word(call, "Engine '", words.at[0], "' not found");
}
