/* Reads a command line: options as `--name value` or `--name=value` among arguments, until `--`. */
#ifndef BASE_OPTIONS_H
#define BASE_OPTIONS_H

#include <stdbool.h>
#include <stddef.h>

struct command_option {
    const char *name;  /* without the dashes; NULL ends a list */
    const char *value; /* what the help calls its value, such as "SECONDS"; NULL for a switch */
    const char *help;
};

enum {
    OPTION_LISTS_MAX = 3
};

/* What is not set here starts as zero. */
struct option_reader {
    char **words;
    size_t word_count;
    const struct command_option *lists[OPTION_LISTS_MAX]; /* any may be NULL */
    const char *const *lettered; /* the names that also go by their first letter; ends with NULL */
    bool takes_abbreviations;    /* of a name, if they fit no other */

    size_t position;
    bool options_ended;
};

enum word_kind {
    WORD_ARGUMENT,
    WORD_OPTION,
    WORD_UNKNOWN_OPTION,
    WORD_MISSING_VALUE,
    WORD_UNWANTED_VALUE,
};

struct option_word {
    enum word_kind kind;
    char *text;
    const struct command_option *option; /* NULL for an argument, or if it is unknown */
    const char *value;                   /* empty for a switch */
};

/* Returns false after the last word. A lone dash and a negative number are arguments. */
bool option_next(struct option_reader *self, struct option_word *word);

#endif
