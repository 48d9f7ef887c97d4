/* The life of a daemon: configuration, port, directory, recovery, turns, and an orderly stop. */
#include "daemon/daemon.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/invariant.h"
#include "config/arguments.h"
#include "config/exposure.h"
#include "config/tls_files.h"
#include "daemon/data_dir.h"
#include "daemon/log_output.h"
#include "status/monitor.h"
#include "transport/socket_host.h"

/* Far less than REPLY_KEPT_MS less TIMEOUT_MAX_MS, the time that a request has to spare. */
#define STALL_LIMIT_US (60 * SECOND_US)

/* How long the logic gets for an orderly stop, and then kvd's disk for the last map. */
#define STOP_WAIT_US (2 * SECOND_US)
#define CLOSE_WAIT_S 10

/* The watchdog is fed this many times in its period. */
#define FEEDS_PER_WATCHDOG 3

struct daemon {
    const struct daemon_kind *kind;
    const struct config *config;
    bool fault_injection;

    struct tls_context *tls; /* NULL without [tls] */
    bool reload_asked;

    struct listener *listener;
    struct listener *http_listener; /* NULL without `http` */
    struct data_dir data_dir;
    struct loop *loop;
    struct crash_trigger trigger;

    uint64_t watchdog_us; /* 0 without systemd's watchdog */
    bool stop_asked;
};

/* Done before any thread starts, so that these signals reach only the signalfd. The mask is set
 * whole, because a daemon that replaced itself from a signal handler inherits that one's. */
static int take_over_signals(void)
{
    sigset_t signals;

    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, CRASH_POINT_SIGNAL);
    sigprocmask(SIG_SETMASK, &signals, NULL);

    int descriptor = signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC);
    INVARIANT(descriptor >= 0);
    return descriptor;
}

static size_t raise_descriptor_limit(void)
{
    struct rlimit limit = {0};

    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

static void on_signal(int descriptor, short what, void *context)
{
    struct daemon *self = context;
    struct signalfd_siginfo signal;

    (void)what;
    while (read(descriptor, &signal, sizeof(signal)) == sizeof(signal)) {
        if (signal.ssi_signo == SIGHUP) {
            self->reload_asked = true;
        } else if (signal.ssi_signo != CRASH_POINT_SIGNAL) {
            self->stop_asked = true;
        } else if (self->fault_injection) {
            crash_trigger_arm_from(&self->trigger, self->data_dir.directory, self->kind->role);
        } else {
            log_warning("not arming a crash point: started without --fault-injection");
        }
    }
}

static void on_disk_progress(int descriptor, short what, void *store)
{
    (void)descriptor;
    (void)what;
    store_clear_wake(store);
}

static void feed_watchdog(int descriptor, short what, void *context)
{
    const struct daemon *self = context;

    (void)descriptor;
    (void)what;
    if (self->data_dir.store == NULL ||
        !store_is_stuck(self->data_dir.store, self->watchdog_us / FEEDS_PER_WATCHDOG)) {
        sd_notify(0, "WATCHDOG=1");
    }
}

static void run_turns(struct daemon *self, struct socket_host *host, struct logic *logic)
{
    arena_keep_spares(true);
    while (!self->stop_asked) {
        socket_host_turn(host, NEVER);
        if (self->reload_asked && tls_files_reload(self->config, self->tls)) {
            socket_host_follow_reload(host);
        }
        self->reload_asked = false;
    }
    sd_notify(0, "STOPPING=1");

    /* The first turn does not wait: it is the one that acts on the request to stop. */
    uint64_t give_up_us = loop_now_us() + STOP_WAIT_US;
    for (uint64_t latest_us = 0; !logic->stop(logic) && loop_now_us() < give_up_us;
         latest_us = give_up_us) {
        socket_host_flush(host);
        socket_host_turn(host, latest_us);
    }
    socket_host_flush(host);
    arena_keep_spares(false);
}

static void watch_and_run(struct daemon *self, int signals, struct socket_host *host,
                          struct logic *logic)
{
    struct store *store = self->data_dir.store;
    struct event *signalled =
        loop_new_event(self->loop, signals, EV_READ | EV_PERSIST, on_signal, self);
    struct event *watchdog = loop_new_event(self->loop, -1, EV_PERSIST, feed_watchdog, self);
    struct event *progress = loop_new_event(self->loop, store != NULL ? store_wake_fd(store) : -1,
                                            EV_READ | EV_PERSIST, on_disk_progress, store);

    event_add(signalled, NULL);
    if (store != NULL) {
        event_add(progress, NULL);
        store_scrub(store, self->config->settings.scrub_bytes_per_s);
    }
    if (sd_watchdog_enabled(0, &self->watchdog_us) > 0) {
        loop_add_timed(watchdog, self->watchdog_us / FEEDS_PER_WATCHDOG);
    }

    log_info("Ringvote " RINGVOTE_VERSION " listens on %s, with its files in %s",
             self->config->listen[self->kind->role], self->data_dir.directory);
    sd_notify(0, "READY=1");
    run_turns(self, host, logic);

    event_free(progress);
    event_free(watchdog);
    event_free(signalled);
}

static struct monitor *start_monitor(const struct daemon *self, struct host *host,
                                     struct logic *logic)
{
    struct monitored monitored = {
        .role = self->kind->role,
        .config = self->config,
        .host = host,
        .logic = logic,
        .store = self->data_dir.store,
        .tls = self->tls,
        .started_wall_us = host->wall_us(host),
    };

    if (self->http_listener == NULL) {
        return NULL;
    }
    log_info("monitoring is at %s://%s/%s", self->tls != NULL ? "https" : "http",
             self->config->http[self->kind->role], self->kind->pages != NULL ? "" : "metrics");
    return monitor_create(self->loop, self->http_listener, monitored, self->kind->pages);
}

static void serve(struct daemon *self, int signals)
{
    const struct config *config = self->config;
    struct socket_host *host = socket_host_create(&(struct socket_host_options){
        .role = self->kind->role,
        .settings = &config->settings,
        .loop = self->loop,
        .listener = self->listener,
        .tls = self->tls,
        .trigger = &self->trigger,
        .map_file = self->data_dir.map_file,
        .store = self->data_dir.store,
        .client_memory_bytes = config->client_memory_bytes,
        .max_clients = config->max_clients,
        .max_descriptors = raise_descriptor_limit(),
    });

    struct logic *logic = self->kind->create_logic(
        &config->settings, socket_host_interface(host),
        self->data_dir.store != NULL ? store_disk(self->data_dir.store) : NULL);
    socket_host_start(host, logic);
    struct monitor *monitor = start_monitor(self, socket_host_interface(host), logic);
    watch_and_run(self, signals, host, logic);
    monitor_destroy(monitor);

    /* The store's threads may be writing rows that the logic owns, and the store cannot close while
     * the logic holds readers, so neither can go first. All that was acknowledged is on disk. */
    if (self->data_dir.store != NULL) {
        data_dir_remove_pid(&self->data_dir);
        log_info("stopped");
        _exit(DAEMON_STOPPED);
    }

    /* A disk that hangs must not keep the process: dying now is as safe as dying at any time. */
    alarm(CLOSE_WAIT_S);
    logic->destroy(logic);
    socket_host_destroy(host);
}

static bool bind_port(const char *text, struct listener **listener, struct error *error)
{
    struct address address;

    if (text == NULL) {
        return true;
    }
    *listener = address_parse(text, &address, error) ? listener_bind(&address, error) : NULL;
    return *listener != NULL;
}

/* The ports come before the directory, so that a start that fails on one has changed nothing. */
static enum daemon_status run(struct daemon *self, char **arguments)
{
    enum daemon_status status = DAEMON_STOPPED;
    int signals = take_over_signals();
    struct error error;

    if (!bind_port(self->config->listen[self->kind->role], &self->listener, &error) ||
        !bind_port(self->config->http[self->kind->role], &self->http_listener, &error)) {
        log_error("%s", error.text);
        status = DAEMON_NO_PORT;
    } else if ((self->loop = loop_create(STALL_LIMIT_US, &error)) == NULL) {
        log_error("%s", error.text);
        status = DAEMON_FAILED;
    } else {
        struct crash_trigger *trigger = self->fault_injection ? &self->trigger : NULL;

        if (data_dir_open(&self->data_dir, self->config, self->kind->role, arguments, trigger,
                          &status)) {
            serve(self, signals);
            data_dir_close(&self->data_dir);
            log_info("stopped");
        }
        loop_destroy(self->loop);
    }

    listener_close(self->http_listener);
    listener_close(self->listener);
    close(signals);
    return status;
}

/* kvd's copy of the map is not flushed, and its worker has one even while no coordinator is up. */
static void add_own_worker_to_seeds(struct config *config)
{
    struct settings *settings = &config->settings;
    const char **seeds = arena_zeroed(config->arena, settings->seed_count + 1, sizeof(*seeds));

    memcpy(seeds, settings->seeds, settings->seed_count * sizeof(*seeds));
    seeds[settings->seed_count++] = settings->node.worker_address;
    settings->seeds = seeds;
}

/* A name server or a clock may come right by itself, so systemd must go on starting us. */
static enum daemon_status status_of_refusal(const struct config *config, enum exposure exposure)
{
    if (exposure == EXPOSURE_UNKNOWN) {
        return DAEMON_NO_PORT;
    }
    return exposure == EXPOSURE_ALLOWED && tls_files_has_expired(config) ? DAEMON_FAILED
                                                                         : DAEMON_MISUSED;
}

static enum daemon_status use_config(const struct daemon_kind *kind, struct config *config,
                                     const struct arguments *parsed, char **arguments)
{
    const char *name = peer_kind_name(kind->role);
    struct daemon self = {
        .kind = kind, .config = config, .fault_injection = parsed->fault_injection};
    struct error error;

    if (config->listen[kind->role] == NULL) {
        log_error("%s: %s: expected a [%s] section on a node that runs one", name,
                  parsed->config_path, name);
        return DAEMON_MISUSED;
    }
    if (!parsed->check_config && !tls_files_await_clock(config)) {
        return DAEMON_STOPPED;
    }

    enum exposure exposure = exposure_check(config, kind->role, &error);
    if (exposure != EXPOSURE_ALLOWED || !tls_files_load(config, &self.tls, &error)) {
        log_error("%s: %s: %s", name, parsed->config_path, error.text);
        return parsed->check_config ? DAEMON_MISUSED : status_of_refusal(config, exposure);
    }

    enum daemon_status status = DAEMON_STOPPED;
    if (parsed->check_config) {
        tls_files_advise(config, self.tls);
        config_print(config, stdout);
    } else {
        if (kind->role == PEER_KVD) {
            add_own_worker_to_seeds(config);
        }
        log_output_start(config->settings.node.name, name, config->log_level);
        tls_files_advise(config, self.tls);
        status = run(&self, arguments);
    }
    tls_context_destroy(self.tls);
    return status;
}

/* For systemd's ExecCondition. A bad file counts as yes, so that the start fails and says why. */
static bool is_wanted(const struct daemon_kind *kind, const char *config_path)
{
    struct config config;
    struct error ignored;

    if (!config_read(config_path, &config, &ignored)) {
        return true;
    }
    bool wanted = config.listen[kind->role] != NULL;
    config_release(&config);
    return wanted;
}

int daemon_main(const struct daemon_kind *kind, int argument_count, char **arguments)
{
    const char *name = peer_kind_name(kind->role);
    struct arguments parsed;
    struct config config;
    struct error error;

    if (!arguments_parse(argument_count, arguments, &parsed, &error)) {
        log_error("%s: %s; see `%s --help`", name, error.text, name);
        return DAEMON_MISUSED;
    }
    if (parsed.help) {
        arguments_print_help(name, kind->summary);
        return DAEMON_STOPPED;
    }
    if (parsed.version) {
        printf("%s " RINGVOTE_VERSION "\n", name);
        return DAEMON_STOPPED;
    }
    if (parsed.is_wanted) {
        return is_wanted(kind, parsed.config_path) ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    if (!config_read(parsed.config_path, &config, &error)) {
        log_error("%s: %s", name, error.text);
        return DAEMON_MISUSED;
    }

    enum daemon_status status = use_config(kind, &config, &parsed, arguments);
    config_release(&config);
    return (int)status;
}
