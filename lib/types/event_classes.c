/* The setting `notify-keyspace-events`. */
#include "types/event_classes.h"

/* In the order of the bits. */
static const char letters[] = "g$lshzxetdnKEm";

bool event_setting_parse(Bytes text, uint32_t *out)
{
    *out = 0;
    for (size_t i = 0; i < text.len; i++) {
        const char *letter = memchr(letters, text.data[i], sizeof(letters) - 1);

        if (letter == NULL && text.data[i] != 'A') {
            return false;
        }
        *out |= letter != NULL ? 1U << (letter - letters) : EVENTS_USUAL;
    }
    return true;
}

const char *event_setting_format(uint32_t setting, char room[EVENT_SETTING_TEXT_BYTES])
{
    char *end = room;

    if ((setting & EVENTS_USUAL) == EVENTS_USUAL) {
        *end++ = 'A';
        setting &= ~(uint32_t)EVENTS_USUAL;
    }
    for (unsigned bit = 0; letters[bit] != '\0'; bit++) {
        if (setting >> bit & 1) {
            *end++ = letters[bit];
        }
    }
    *end = '\0';
    return room;
}
