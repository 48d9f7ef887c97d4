/* The files in coordinatord/page/site, which the build puts into the program. */
#ifndef COORDINATORD_PAGE_FILES_H
#define COORDINATORD_PAGE_FILES_H

#include <stddef.h>
#include <stdint.h>

struct page_file {
    const char *path; /* "/index.html" */
    const char *type;
    const uint8_t *data;
    size_t size;
};

/* NULL if there is none. */
const struct page_file *page_file_find(const char *path);

#endif
