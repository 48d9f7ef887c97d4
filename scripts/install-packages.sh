#!/bin/sh
# Installs the missing packages of some groups in packages.txt. Usage: install-packages.sh GROUP...
set -eu

list="$(dirname "$0")/packages.txt"
policy=/usr/sbin/policy-rc.d

fail() {
    echo "$*" >&2
    exit 1
}

packages_of() {
    awk -v heading="[$1]" '/^\[/ { inside = $1 == heading; next } inside && /^[a-z0-9]/ { print $1 }' "$list"
}

is_installed() {
    dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then
        "$@"
    else
        sudo "$@"
    fi
}

# The tests start their own Redis and the like, so no package's service should run, now or at boot.
forbid_services() {
    if [ ! -e "$policy" ]; then
        trap 'as_root rm -f "$policy"' EXIT
        trap 'exit 1' HUP INT TERM
        printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
        as_root chmod +x "$policy"
    fi
}

disable_services() {
    if [ -d /run/systemd/system ]; then
        for unit in $(dpkg-query --listfiles "$@" | sed -n 's|.*/systemd/system/\([^/@]*\.service\)$|\1|p'); do
            as_root systemctl --quiet disable "$unit"
        done
    fi
}

[ $# -gt 0 ] || fail "Usage: $0 GROUP..."

wanted=
for group in "$@"; do
    grep -qxF "[$group]" "$list" || fail "$list has no group named $group."
    wanted="$wanted $(packages_of "$group")"
done

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed for you. See $list for what is needed." >&2
    exit 0
fi

set --
for package in $wanted; do
    is_installed "$package" || set -- "$@" "$package"
done
[ $# -gt 0 ] || exit 0

if [ "$(id -u)" -ne 0 ] && ! command -v sudo >/dev/null; then
    fail "Packages are missing, and there is no sudo. As root, run: apt-get install $*"
fi

echo "Installing the missing packages: $*"
forbid_services
as_root apt-get -qq update || echo "Some package lists could not be updated; trying anyway." >&2
as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get -qq -o DPkg::Lock::Timeout=300 install --yes --no-install-recommends "$@" >/dev/null
disable_services "$@"
echo "Installed."
