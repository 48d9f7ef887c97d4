/* Says what a forced recovery may lose. */
#ifndef CLI_LOSSES_H
#define CLI_LOSSES_H

#include <jansson.h>

#include "ring/rescue.h"

/* One line for each group, and what they mean. */
void losses_print(const Map *map, struct wrecks wrecks);

/* The same, as a new array. */
json_t *losses_json(const Map *map, struct wrecks wrecks);

#endif
