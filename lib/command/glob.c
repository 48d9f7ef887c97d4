/* Redis's patterns, matched without backtracking (the Shift-And algorithm).
 *
 * State n means that the text so far fits the first n elements other than stars. All states are
 * followed at once, a bit for each, so no pattern takes more than a word for 64 elements a byte. */
#include "command/glob.h"

enum {
    WORD_BITS = 64,
    CHARACTERS = 256,
};

struct glob {
    size_t last_state;
    size_t words;      /* in a set of states */
    uint64_t *entered; /* for each character, the states that it leads into from the one before */
    uint64_t *by_any;  /* those that any character leads into */
    uint64_t *starred; /* those that a star follows, so that any character stays in them */
    uint64_t *states;
};

/* Matches the class whose `[` was just before `*position`. One that is not closed runs to the end.
 */
static bool class_matches(Bytes pattern, size_t *position, uint8_t character)
{
    const uint8_t *at = pattern.data + *position;
    const uint8_t *end = pattern.data + pattern.len;
    bool negated = at < end && *at == '^';
    bool found = false;

    for (at += negated; at < end && *at != ']'; at++) {
        uint8_t first = *at;
        uint8_t last = *at;

        if (first == '\\' && end - at > 1) {
            first = last = *++at;
        } else if (end - at > 2 && at[1] == '-') {
            at += 2;
            last = *at;
        }
        found |=
            (first <= character && character <= last) || (last <= character && character <= first);
    }
    *position = (size_t)(at - pattern.data) + (at < end);
    return found != negated;
}

static void add_state(uint64_t *set, size_t state)
{
    set[state / WORD_BITS] |= (uint64_t)1 << state % WORD_BITS;
}

/* Adds a state for the element at `position`, which is not a star, and returns the next position.
 */
static size_t add_element(struct glob *self, Bytes pattern, size_t position)
{
    size_t state = ++self->last_state;
    uint8_t element = pattern.data[position++];
    size_t end = position;

    if (element == '?') {
        add_state(self->by_any, state);
    } else if (element == '[') {
        for (size_t character = 0; character < CHARACTERS; character++) {
            end = position;
            if (class_matches(pattern, &end, (uint8_t)character)) {
                add_state(self->entered + character * self->words, state);
            }
        }
    } else {
        element = element == '\\' && end < pattern.len ? pattern.data[end++] : element;
        add_state(self->entered + element * self->words, state);
    }
    return end;
}

struct glob *glob_compile(Bytes pattern, struct arena *arena)
{
    struct glob *self = arena_allocate(arena, sizeof(*self));
    size_t words = pattern.len / WORD_BITS + 1;

    *self = (struct glob){
        .words = words,
        .entered = arena_zeroed(arena, CHARACTERS * words, sizeof(uint64_t)),
        .by_any = arena_zeroed(arena, words, sizeof(uint64_t)),
        .starred = arena_zeroed(arena, words, sizeof(uint64_t)),
        .states = arena_zeroed(arena, words, sizeof(uint64_t)),
    };
    for (size_t position = 0; position < pattern.len;) {
        if (pattern.data[position] == '*') {
            add_state(self->starred, self->last_state);
            position++;
        } else {
            position = add_element(self, pattern, position);
        }
    }
    return self;
}

/* The same as below for the usual pattern, whose states then stay in a register. */
static bool matches_in_one_word(const struct glob *self, Bytes text)
{
    uint64_t states = 1;

    for (size_t i = 0; i < text.len && states != 0; i++) {
        states = (states << 1 & (self->entered[text.data[i]] | self->by_any[0])) |
                 (states & self->starred[0]);
    }
    return states >> self->last_state & 1;
}

bool glob_matches(struct glob *self, Bytes text)
{
    uint64_t *states = self->states;
    uint64_t any_state = 1;

    if (self->words == 1) {
        return matches_in_one_word(self, text);
    }

    memset(states, 0, self->words * sizeof(*states));
    add_state(states, 0);
    for (size_t i = 0; i < text.len && any_state != 0; i++) {
        const uint64_t *entered = self->entered + text.data[i] * self->words;
        uint64_t carry = 0;

        any_state = 0;
        for (size_t word = 0; word < self->words; word++) {
            uint64_t before = states[word];
            states[word] = ((before << 1 | carry) & (entered[word] | self->by_any[word])) |
                           (before & self->starred[word]);
            carry = before >> (WORD_BITS - 1);
            any_state |= states[word];
        }
    }
    return states[self->last_state / WORD_BITS] >> self->last_state % WORD_BITS & 1;
}

uint64_t glob_compile_work(Bytes pattern)
{
    return CHARACTERS * pattern.len;
}

uint64_t glob_work(const struct glob *self, Bytes text)
{
    return self->words * text.len;
}

Bytes glob_prefix(Bytes pattern)
{
    size_t length = 0;

    while (length < pattern.len && strchr("*?[\\", pattern.data[length]) == NULL) {
        length++;
    }
    return bytes_of(pattern.data, length);
}
