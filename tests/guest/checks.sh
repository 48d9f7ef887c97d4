#!/bin/bash
# Runs in the guest at each of its two boots, and stops at the first check that fails.
set -eEu -o pipefail
shopt -s inherit_errexit
[ "$(cat /etc/hostname)" = guest ] && cd /test || exit 1

export DEBIAN_FRONTEND=noninteractive
export RINGVOTE_CA=/test/shop/users/admin/ca.pem
export RINGVOTE_CERT=/test/shop/users/admin/user.pem
export RINGVOTE_KEY=/test/shop/users/admin/user.key

DAEMONS=(kvd workerd coordinatord)
PATIENCE_S=180

report_failure() {
    echo "FAILED at line $1: $2"
    journalctl --no-pager --lines 60 --unit 'ringvote*'
    echo "$(wc -l <passed) passed, 1 failed"
}

check() {
    "$1"
    echo "ok: ${1//_/ }" | tee -a passed
}

wait_until() {
    local deadline=$((SECONDS + PATIENCE_S))
    until "$@"; do
        ((SECONDS < deadline))
        sleep 1
    done
}

property() {
    systemctl show --value --property "$2" "ringvote-$1.service"
}

has() {
    [ "$(property "$1" "$2")" = "$3" ]
}

all_have() {
    for daemon in "${DAEMONS[@]}"; do
        has "$daemon" "$@" || return
    done
}

has_logged() {
    journalctl --quiet --boot --identifier "$1" --priority "$2..$2" --grep "$3" >/dev/null
}

was_replaced() {
    ! has "$1" MainPID "$2" && has "$1" SubState running
}

is_healthy() {
    ringvote status >/dev/null 2>&1
}

install_package() {
    apt-get -qq install --yes --reinstall "$@" ./ringvote.deb >apt.log 2>&1 || { cat apt.log && false; }
}

install_bundle() {
    install -o root -g ringvote -m 640 -t /etc/ringvote shop/nodes/"$1"/*
}

# Checks that every earlier call's write is there, and makes one more, across shards.
serves_with_its_data() {
    local count
    count=$(cat writes)
    wait_until is_healthy
    [ "$(ringvote get greeting)" = hello ]
    [ "$(ringvote get alice)" = "$count" ]
    [ "$(ringvote get bob)" = "$count" ]
    ringvote txn --timeout "$PATIENCE_S" 'add alice 1' 'add bob 1' >/dev/null
    echo $((count + 1)) >writes
}

unconfigured_units_are_skipped() {
    install_package ./libraries/*.deb
    systemctl --quiet is-enabled ringvote.target
    systemctl --quiet is-active ringvote.target
    all_have ActiveState inactive
    all_have Result success
}

a_bad_file_fails_with_an_error_and_no_restart() {
    echo '[nonsense]' >/etc/ringvote/ringvote.conf
    systemctl start ringvote.target
    wait_until all_have ActiveState failed
    all_have NRestarts 0
    for daemon in "${DAEMONS[@]}"; do
        wait_until has_logged "$daemon" err nonsense
    done
}

a_bundle_from_init_serves_put_and_get() {
    ringvote init shop n1=127.0.0.1 --shards 4 --coordinators 1 >/dev/null 2>&1
    install_bundle n1
    systemctl start ringvote.target
    all_have SubState running
    wait_until is_healthy
    ringvote put greeting hello
    ringvote txn 'put alice 0' 'put bob 0'
    echo 0 >writes
    serves_with_its_data
}

it_starts_at_boot_as_its_own_user() {
    all_have SubState running
    for daemon in "${DAEMONS[@]}"; do
        [ "$(stat --format %U "/proc/$(property "$daemon" MainPID)")" = ringvote ]
        wait_until has_logged "$daemon" info 'listens on'
    done
    serves_with_its_data
}

a_client_without_credentials_is_refused() {
    local status=0
    env -u RINGVOTE_CERT -u RINGVOTE_KEY ringvote get greeting >/dev/null 2>&1 || status=$?
    ((status == 2))
}

a_password_logs_in() {
    echo 'a password for the guest' >password
    ringvote user add reader --role read --new-password-file password --timeout "$PATIENCE_S"
    [ "$(env -u RINGVOTE_CERT -u RINGVOTE_KEY ringvote get greeting --timeout "$PATIENCE_S" \
        --user reader --password-file password)" = hello ]
}

each_daemon_is_back_after_kill_9() {
    local pid
    for daemon in "${DAEMONS[@]}"; do
        pid=$(property "$daemon" MainPID)
        kill -9 "$pid"
        wait_until was_replaced "$daemon" "$pid"
        serves_with_its_data
    done
}

a_reload_takes_new_certificates_without_a_restart() {
    local pids
    pids=$(property '*' MainPID | sort)
    ringvote cert renew shop n1 >/dev/null 2>&1
    install_bundle n1
    systemctl reload ringvote.target
    for daemon in "${DAEMONS[@]}"; do
        wait_until has_logged "$daemon" info reloaded
    done
    [ "$(property '*' MainPID | sort)" = "$pids" ]
    serves_with_its_data
}

a_reload_of_a_bad_key_fails_and_the_daemon_serves_on() {
    local pid status=0
    pid=$(property kvd MainPID)
    echo nonsense >/etc/ringvote/node.key
    systemctl reload ringvote-kvd 2>/dev/null || status=$?
    ((status != 0))
    serves_with_its_data
    has kvd MainPID "$pid"
    install_bundle n1
}

the_watchdog_replaces_a_frozen_daemon() {
    local pid
    pid=$(property workerd MainPID)
    kill -STOP "$pid"
    wait_until was_replaced workerd "$pid"
    has_logged systemd err 'ringvote-workerd.*Watchdog timeout'
    serves_with_its_data

    # The others have outlived a whole period since their one kill.
    has kvd NRestarts 1
    has coordinatord NRestarts 1
}

an_upgrade_restarts_the_daemons_with_their_data() {
    local pid
    pid=$(property workerd MainPID)
    install_package
    wait_until was_replaced workerd "$pid"
    serves_with_its_data
}

a_purge_stops_the_daemons_and_keeps_data_and_keys() {
    apt-get -qq purge --yes ringvote >apt.log 2>&1
    all_have MainPID 0
    [ ! -e /usr/bin/kvd ]
    diff --recursive shop/nodes/n1 /etc/ringvote

    install_package
    serves_with_its_data
}

the_coordinator_is_skipped_on_a_node_that_has_none() {
    systemctl stop 'ringvote*'
    all_have ActiveState inactive
    mv /var/lib/ringvote /var/lib/ringvote.n1
    ringvote init shop --add n2=127.0.0.2 --coordinators 1 >/dev/null 2>&1
    install_bundle n2

    systemctl start ringvote.target
    has kvd SubState running
    has workerd SubState running
    has coordinatord ActiveState inactive
    has coordinatord SubState dead
    systemctl reload 'ringvote-*'
}

trap 'report_failure "$LINENO" "$BASH_COMMAND" >&2' ERR

if [ ! -e passed ]; then
    touch passed
    check unconfigured_units_are_skipped
    check a_bad_file_fails_with_an_error_and_no_restart
    check a_bundle_from_init_serves_put_and_get
    systemctl reboot
else
    check it_starts_at_boot_as_its_own_user
    check a_client_without_credentials_is_refused
    check a_password_logs_in
    check each_daemon_is_back_after_kill_9
    check a_reload_takes_new_certificates_without_a_restart
    check a_reload_of_a_bad_key_fails_and_the_daemon_serves_on
    check the_watchdog_replaces_a_frozen_daemon
    check an_upgrade_restarts_the_daemons_with_their_data
    check a_purge_stops_the_daemons_and_keeps_data_and_keys
    check the_coordinator_is_skipped_on_a_node_that_has_none
    echo "$(wc -l <passed) passed, 0 failed"
    systemctl poweroff
fi
