"""Small file systems on loop devices, which can fill, hang and lose power. Needs root."""

import contextlib
import errno
import os
import subprocess

from machines import MIB

BLOCK_BYTES = 4096
MKFS_OPTIONS = {
    "ext4": ["-b", BLOCK_BYTES, "-m", 0, "-E", "lazy_itable_init=0"],
    "ext3": ["-b", BLOCK_BYTES, "-m", 0],  # which has no fallocate()
    "xfs": [],
    "btrfs": [],
}
SMALL_FILES_MAX = 10000


def run(*words, check=True):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    assert result.returncode == 0 or not check, f"{words}: {result.stderr}"


class Disk:
    """Holds the data of some nodes. On leaving the `with` block, it stops the cluster first."""

    def __init__(self, cluster, nodes, size_mib, kind="ext4"):
        self._cluster = cluster
        self.path = cluster.scratch / f"disk-{nodes[0]}"
        self._image = self.path.with_suffix(".img")
        self._filler = self.path / "filler"
        self._size_mib = size_mib
        self._kind = kind
        cluster.data.update({node: self.path / node for node in nodes})

    def __enter__(self):
        self.path.mkdir()
        run("truncate", "--size", f"{self._size_mib}M", self._image)
        run(f"mkfs.{self._kind}", "-q", *MKFS_OPTIONS[self._kind], self._image)
        self._mount()
        return self

    def __exit__(self, *_):
        try:
            if (self._cluster.dir / "n1").exists():
                self._cluster.local("down")
        finally:
            # The loop device goes with its last user.
            run("umount", "--lazy", self.path, check=os.path.ismount(self.path))

    def _mount(self):
        # With a long commit interval, nothing becomes durable unless a daemon flushes it.
        options = "loop" if self._kind == "xfs" else "loop,commit=600"
        run("mount", "-o", options, self._image, self.path)

    def cut_power(self):
        """Kills every daemon, and keeps only what had reached the device."""
        self._cluster.local("kill", "all")

        # A copy takes time, so it counts only if the image stood still meanwhile.
        copy = self._image.with_suffix(".copy")
        while not copy.exists() or copy.read_bytes() != self._image.read_bytes():
            run("cp", "--sparse=always", self._image, copy)

        run("umount", self.path)
        copy.replace(self._image)
        self._mount()

    @contextlib.contextmanager
    def frozen(self):
        """Every write waits until the block ends."""
        try:
            run("fsfreeze", "--freeze", self.path)
            yield
        finally:
            run("fsfreeze", "--unfreeze", self.path, check=False)

    def fill(self):
        """Takes every free block, as another program might."""
        with self._filler.open("ab") as file:
            for step_bytes in (MIB, BLOCK_BYTES):
                try:
                    while True:
                        size = os.fstat(file.fileno()).st_size
                        os.posix_fallocate(file.fileno(), size, step_bytes)
                except OSError as error:
                    assert error.errno == errno.ENOSPC

        # XFS keeps the last few blocks for small things.
        with contextlib.suppress(OSError):
            for number in range(SMALL_FILES_MAX if self._kind == "xfs" else 0):
                (self.path / f"filler-{number}").symlink_to("x" * 1000)

    def make_room(self):
        self._filler.unlink()
