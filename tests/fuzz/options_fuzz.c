/* A command line, with NULs between its words: each is read once, as an argument or an option. */
#include "base/options.h"
#include "tests/fuzz/target.h"

static const struct command_option options[] = {
    {"config", "FILE", ""},
    {"check", NULL, ""},
    {"help", NULL, ""},
    {0},
};

void fuzz_one(Bytes input, struct arena *arena)
{
    struct option_reader reader = {
        .lists = {options},
        .lettered = (const char *const[]){"config", "help", NULL},
        .takes_abbreviations = fuzz_take_byte(&input) % 2 == 0,
    };
    char *text = (char *)fuzz_text(input, arena);

    for (size_t at = 0; at <= input.len; at += strlen(text + at) + 1) {
        ARENA_APPEND(arena, reader.words, reader.word_count, text + at);
    }
    for (struct option_word word; option_next(&reader, &word);) {
        INVARIANT(word.kind == WORD_ARGUMENT || word.text[0] == '-');
        INVARIANT((word.option == NULL) ==
                  (word.kind == WORD_ARGUMENT || word.kind == WORD_UNKNOWN_OPTION));
        INVARIANT(word.kind != WORD_OPTION ||
                  (word.value != NULL && (word.option->value != NULL || word.value[0] == '\0')));
    }
    INVARIANT(reader.position == reader.word_count);
}
