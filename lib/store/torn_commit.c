/* Recovery from a power cut in the middle of a journal commit.
 *
 * A commit writes its pages and its meta page, and then flushes once. A power cut may keep any part
 * of that, and leave older contents in the rest. The commit before it is whole: it was flushed
 * first, and LMDB overwrites only pages that it does not use. */
#include "store/torn_commit.h"

#include <fcntl.h>

#include "base/log.h"
#include "store/commit_check.h"
#include "store/pages.h"
#include "store/records.h"

static bool is_whole(const struct environment *file, const struct meta_page *meta,
                     struct records_audit *audit)
{
    *audit = (struct records_audit){.file = file};
    return commit_is_sound(file, meta, records_audit_row, audit) &&
           records_audit_passes(audit, meta->commit);
}

/* After a flush that failed, the cache may show pages that the disk has never had. */
static void forget_cached_pages(const struct environment *file)
{
    environment_require(file, posix_fadvise(file->fd, 0, 0, POSIX_FADV_DONTNEED), "read");
}

void torn_commit_recover(struct environment *file)
{
    if (pages_read_metas(file).newest_is_witnessed) {
        return;
    }

    forget_cached_pages(file);
    struct metas metas = pages_read_metas(file);
    struct records_audit audit;
    if (is_whole(file, &metas.newest, &audit)) {
        return;
    }
    if (!is_whole(file, &metas.previous, &audit)) {
        environment_damaged(file, "neither of its last two commits is whole");
    }

    /* Whatever follows a commit of format 1 had its pages flushed before its meta page. */
    if (!audit.seal_has_sum) {
        environment_damaged(file, "its last commit is not whole");
    }

    pages_go_back_to(file, &metas.previous);
    log_warning("%s/%s: discarded the last commit, which is incomplete, as after a power cut "
                "during its flush",
                file->fatal->directory, file->name);
}
