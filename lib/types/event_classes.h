/* Redis's classes of keyspace events, and the setting `notify-keyspace-events` that chooses them.
 */
#ifndef TYPES_EVENT_CLASSES_H
#define TYPES_EVENT_CLASSES_H

#include "base/bytes.h"

/* These are stored in the map: add, but never change one. */
enum event_class {
    EVENTS_GENERIC = 1 << 0,
    EVENTS_STRING = 1 << 1,
    EVENTS_LIST = 1 << 2,
    EVENTS_SET = 1 << 3,
    EVENTS_HASH = 1 << 4,
    EVENTS_ZSET = 1 << 5,
    EVENTS_EXPIRED = 1 << 6,
    EVENTS_EVICTED = 1 << 7, /* there are no such events, nor any of modules */
    EVENTS_STREAM = 1 << 8,
    EVENTS_MODULE = 1 << 9,
    EVENTS_USUAL = (1 << 10) - 1, /* "A": all of the above */
    EVENTS_NEW = 1 << 10,

    /* Not classes, but the two kinds of channel. */
    EVENTS_BY_KEY = 1 << 11,
    EVENTS_BY_NAME = 1 << 12,

    EVENTS_MISS = 1 << 13,
};

enum {
    EVENT_SETTING_TEXT_BYTES = 16
};

bool event_setting_parse(Bytes text, uint32_t *out);

/* As CONFIG GET gives it. Returns `room`. */
const char *event_setting_format(uint32_t setting, char room[EVENT_SETTING_TEXT_BYTES]);

/* The classes whose events go to some channel. */
static inline uint32_t event_setting_classes(uint32_t setting)
{
    const uint32_t channels = EVENTS_BY_KEY | EVENTS_BY_NAME;

    return setting & channels ? setting & ~channels : 0;
}

#endif
