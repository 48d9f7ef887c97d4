/* When certificates expire. */
#include "cluster/cert_expiry.h"

#include <time.h>

#define DAY_S ((uint64_t)24 * 60 * 60)

/* The last second that a certificate can name. */
#define LATEST_S ((uint64_t)253402300799)

struct cert_expiry_date cert_expiry_date(uint64_t expires_s)
{
    time_t seconds = (time_t)min_u64(expires_s, LATEST_S);
    struct cert_expiry_date date;
    struct tm fields;

    strftime(date.text, sizeof(date.text), "%Y-%m-%d %H:%M UTC", gmtime_r(&seconds, &fields));
    return date;
}

bool cert_expiry_is_near(uint64_t expires_s, uint64_t now_s)
{
    return expires_s != 0 && expires_s < now_s + EXPIRY_WARNING_DAYS * DAY_S;
}

static uint64_t earlier(uint64_t first_s, uint64_t second_s)
{
    return first_s != 0 && second_s != 0 ? min_u64(first_s, second_s) : max_u64(first_s, second_s);
}

void cert_expiry_merge(Expiry *earliest, const Expiry *other)
{
    if (other != NULL) {
        earliest->certificate_s = earlier(earliest->certificate_s, other->certificate_s);
        earliest->authority_s = earlier(earliest->authority_s, other->authority_s);
    }
}

const char *cert_expiry_phrase(uint64_t expires_s, uint64_t now_s, struct arena *arena)
{
    if (expires_s <= now_s) {
        return arena_print(arena, "expired on %s", cert_expiry_date(expires_s).text);
    }

    uint64_t days = (expires_s - now_s + DAY_S - 1) / DAY_S;
    return arena_print(arena, "expires within %ju day%s (%s)", (uintmax_t)days,
                       days == 1 ? "" : "s", cert_expiry_date(expires_s).text);
}
