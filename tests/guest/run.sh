#!/bin/sh
# Boots a throw-away guest, with no network device, that runs checks.sh on a package.
# Usage: run.sh BASE_DIRECTORY PACKAGE.deb
set -eu

here=$(dirname "$0")
base=$1
package=$2
patience_s=1800

if [ "$(id -u)" -ne 0 ] || [ "$(dpkg --print-architecture)" != amd64 ]; then
    echo "The guest test needs root, for debootstrap, and an amd64 machine." >&2
    exit 1
fi
"$here/make-base.sh" "$base"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
trap 'exit 1' HUP INT TERM
root=$scratch/root

mkdir -p "$root/test/libraries"
tar -C "$root" -xf "$base/root.tar"
cp "$here/checks.sh" "$root/test/"
cp "$package" "$root/test/ringvote.deb"
cp "$here/checks.service" "$root/etc/systemd/system/"
systemctl --quiet --root="$root" enable checks.service
systemctl --quiet --root="$root" mask getty.target

# What apt would fetch, if the guest had a network.
for name in $(dpkg-deb --field "$package" Depends | tr , '\n' | awk '{ print $1 }'); do
    dpkg-query --admindir="$root/var/lib/dpkg" --status "$name" >/dev/null 2>&1 ||
        (cd "$root/test/libraries" && apt-get -qq -o APT::Sandbox::User=root download "$name")
done
mke2fs -q -t ext4 -d "$root" "$scratch/disk" 2G >/dev/null

timeout --foreground "$patience_s" qemu-system-x86_64 -accel tcg -m 1G -nodefaults -nic none \
    -display none -serial stdio -kernel "$base/vmlinuz" \
    -append 'root=/dev/nvme0n1 rw console=ttyS0 quiet systemd.show_status=no' \
    -drive "file=$scratch/disk,format=raw,if=none,id=disk,cache=unsafe" \
    -device nvme,drive=disk,serial=guest </dev/null | tee "$scratch/console"

grep -q '^[0-9]* passed, 0 failed' "$scratch/console"
