/* Reads a command line. */
#include "base/options.h"

#include <ctype.h>
#include <string.h>

static bool looks_like_option(const char *text)
{
    return text[0] == '-' && text[1] != '\0' && text[1] != '.' && !isdigit((unsigned char)text[1]);
}

static const struct command_option *find_name(const struct option_reader *self, const char *name,
                                              size_t length)
{
    const struct command_option *abbreviated = NULL;
    size_t abbreviated_count = 0;

    for (size_t i = 0; i < OPTION_LISTS_MAX; i++) {
        for (const struct command_option *each = self->lists[i]; each != NULL && each->name != NULL;
             each++) {
            if (strncmp(each->name, name, length) != 0) {
                continue;
            }
            if (each->name[length] == '\0') {
                return each;
            }
            abbreviated = each;
            abbreviated_count++;
        }
    }
    return self->takes_abbreviations && abbreviated_count == 1 ? abbreviated : NULL;
}

/* Sets `value` if the word itself has one, as `--name=value` and `-nvalue` do. */
static const struct command_option *find_option(const struct option_reader *self, const char *text,
                                                const char **value)
{
    if (text[1] == '-') {
        const char *equals = strchr(text, '=');

        *value = equals != NULL ? equals + 1 : NULL;
        return find_name(self, text + 2, strcspn(text + 2, "="));
    }

    *value = text[2] != '\0' ? text + 2 : NULL;
    for (const char *const *name = self->lettered; *name != NULL; name++) {
        if (**name == text[1]) {
            const struct command_option *option = find_name(self, *name, strlen(*name));
            return option != NULL && (*value == NULL || option->value != NULL) ? option : NULL;
        }
    }
    return NULL;
}

static enum word_kind read_option(struct option_reader *self, struct option_word *word)
{
    word->option = find_option(self, word->text, &word->value);
    if (word->option == NULL) {
        return WORD_UNKNOWN_OPTION;
    }
    if (word->value != NULL) {
        return word->option->value != NULL ? WORD_OPTION : WORD_UNWANTED_VALUE;
    }
    if (word->option->value != NULL && self->position == self->word_count) {
        return WORD_MISSING_VALUE;
    }
    word->value = word->option->value != NULL ? self->words[self->position++] : "";
    return WORD_OPTION;
}

bool option_next(struct option_reader *self, struct option_word *word)
{
    while (self->position < self->word_count) {
        *word = (struct option_word){.kind = WORD_ARGUMENT, .text = self->words[self->position++]};
        if (self->options_ended || !looks_like_option(word->text)) {
            return true;
        }
        if (strcmp(word->text, "--") != 0) {
            word->kind = read_option(self, word);
            return true;
        }
        self->options_ended = true;
    }
    return false;
}
