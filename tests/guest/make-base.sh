#!/bin/sh
# Makes the guest's root (root.tar) and kernel (vmlinuz), once. Usage: make-base.sh DIRECTORY
# The release and the mirror are those of this machine's apt.
set -eu

base=$1
[ ! -e "$base/root.tar" ] || exit 0

release=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
# shellcheck disable=SC2016 # apt fills in the field
mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $release" 'Origin: Debian' | head -n 1)
if [ -z "$mirror" ]; then
    echo "apt knows no Debian mirror for $release. Run \`apt-get update\`." >&2
    exit 1
fi

mkdir -p "$base"
scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT
trap 'exit 1' HUP INT TERM
echo "Making a guest of Debian $release in $base; this is done once."

# The cloud kernel has NVMe and ext4 built in, so it boots with no modules and no initrd.
kernel=$(apt-cache depends linux-image-cloud-amd64 | awk '$1 == "Depends:" { print $2; exit }')
(cd "$scratch" && apt-get -qq -o APT::Sandbox::User=root download "$kernel")
dpkg-deb --fsys-tarfile "$scratch"/*.deb | tar -xO --wildcards './boot/vmlinuz-*' >"$base/vmlinuz"

# In a mount namespace of its own, so that a run that is cut short leaves nothing mounted.
unshare --mount debootstrap --variant=minbase --include=systemd-sysv,dbus \
    "$release" "$scratch/root" "$mirror" >"$base/debootstrap.log" 2>&1 ||
    { tail "$base/debootstrap.log" >&2; exit 1; }

rm -f "$scratch"/root/var/cache/apt/archives/*.deb "$scratch"/root/var/lib/apt/lists/*_*
: >"$scratch/root/etc/apt/sources.list"
: >"$scratch/root/etc/resolv.conf"
echo guest >"$scratch/root/etc/hostname"

tar -C "$scratch/root" -cf "$base/root.tar.part" .
mv "$base/root.tar.part" "$base/root.tar"
