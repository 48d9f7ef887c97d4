/* A daemon's TLS files. */
#include "config/tls_files.h"

#include <signal.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <time.h>

#include "cluster/cert_expiry.h"
#include "net/tls_credentials.h"

static struct tls_options options_of(const struct config *config)
{
    struct tls_options options = config->tls;

    options.cluster_name = config->settings.cluster_name;
    options.node_name = config->settings.node.name;
    return options;
}

static enum tls_dates check_dates(const struct config *config)
{
    struct tls_options options = options_of(config);

    return options.authority != NULL ? tls_credentials_check_dates(&options) : TLS_DATES_NO_FAULT;
}

bool tls_files_await_clock(const struct config *config)
{
    const struct timespec interval = {.tv_sec = 1};
    sigset_t signals;

    if (check_dates(config) != TLS_DATES_TOO_EARLY) {
        return true;
    }

    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    log_warning("%s is not valid yet on %s, the date by this machine's clock; waiting until the "
                "clock is set, or the certificate replaced",
                config->tls.certificate, cert_expiry_date((uint64_t)time(NULL)).text);
    sd_notify(0, "STATUS=Waiting for the clock: the certificate is not valid yet");

    do {
        int number = sigtimedwait(&signals, NULL, &interval);
        if (number == SIGTERM || number == SIGINT) {
            return false;
        }
    } while (check_dates(config) == TLS_DATES_TOO_EARLY);
    sd_notify(0, "STATUS=");
    return true;
}

bool tls_files_has_expired(const struct config *config)
{
    return check_dates(config) == TLS_DATES_TOO_LATE;
}

bool tls_files_load(const struct config *config, struct tls_context **tls, struct error *error)
{
    struct tls_options options = options_of(config);

    if (options.authority == NULL) {
        return true;
    }
    *tls = tls_context_create(&options, error);
    return *tls != NULL || error_wrap(error, "[tls]");
}

static void warn_of_expiry(const char *path, uint64_t expires_s)
{
    if (cert_expiry_is_near(expires_s, (uint64_t)time(NULL))) {
        log_warning("%s expires on %s; replace it, and reload this daemon", path,
                    cert_expiry_date(expires_s).text);
    }
}

void tls_files_advise(const struct config *config, const struct tls_context *tls)
{
    struct stat key;

    if (tls == NULL) {
        return;
    }
    warn_of_expiry(config->tls.certificate, tls_context_expiry(tls).certificate_s);
    warn_of_expiry(config->tls.authority, tls_context_expiry(tls).authority_s);
    if (stat(config->tls.key, &key) == 0 && (key.st_mode & S_IROTH) != 0) {
        log_warning("every user may read the key %s; run `chmod o-r` on it", config->tls.key);
    }
}

bool tls_files_reload(const struct config *config, struct tls_context *tls)
{
    struct error error;

    if (tls == NULL) {
        log_info("nothing to reload without [tls]: a changed configuration needs a restart");
        return false;
    }
    if (!tls_context_reload(tls, &error)) {
        log_error("keeping the old TLS files: %s", error.text);
        return false;
    }

    log_info("reloaded the TLS files; the certificate is good until %s",
             cert_expiry_date(tls_context_expiry(tls).certificate_s).text);
    tls_files_advise(config, tls);
    return true;
}
