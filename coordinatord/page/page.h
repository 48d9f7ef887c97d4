/* The status page: its files, and the state of the cluster that they ask for. */
#ifndef COORDINATORD_PAGE_PAGE_H
#define COORDINATORD_PAGE_PAGE_H

#include "status/monitor.h"

extern const struct pages status_page;

#endif
