/* The files of the status page. scripts/embed-files.sh writes the rows of the table. */
#include "coordinatord/page/files.h"

#include <string.h>

#include "base/memory.h"

static const struct page_file files[] = {
#include "page_files.inc"
};

const struct page_file *page_file_find(const char *path)
{
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (strcmp(files[i].path, path) == 0) {
            return &files[i];
        }
    }
    return NULL;
}
