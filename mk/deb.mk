# `make deb` builds the Debian packages in build/deb, and `make check-deb` runs lintian on them.
# `make test-guest` tries them under a real systemd: see docs/internals/testing.md.

DEB := build/deb
DEB_TREE := $(DEB)/ringvote
GUEST_BASE ?= build/guest

.PHONY: deb check-deb test-guest

# In a copy, because debhelper writes into its tree and above it. The copy keeps its objects, for
# which a changed file must get a new time, and has Debian's flags and none of this make's.
deb:
	@scripts/install-packages.sh build install deb
	@[ "$$(dpkg-parsechangelog --show-field Version)" = '$(VERSION)' ] || \
	    { echo 'debian/changelog needs an entry for version $(VERSION).' >&2; exit 1; }
	@mkdir -p $(DEB_TREE)
	@rm -f $(DEB)/*.deb $(DEB)/*.changes $(DEB)/*.buildinfo
	@rsync -rlp --checksum --delete --exclude=/build --exclude='/.*' ./ $(DEB_TREE)
	@echo "Building the packages; the log is $(DEB)/build.log"
	@cd $(DEB_TREE) && env -u MAKEFLAGS -u MAKELEVEL -u CFLAGS -u CPPFLAGS -u LDFLAGS -u FLAVOR \
	    dpkg-buildpackage --build=binary --no-sign --no-pre-clean >../build.log 2>&1 || \
	    { tail -n 30 ../build.log >&2; exit 1; }
	@ls $(DEB)/*.deb

check-deb: deb
	lintian --allow-root --fail-on error,warning $(DEB)/*.changes

test-guest: deb
	@scripts/install-packages.sh guest
	@tests/guest/run.sh '$(GUEST_BASE)' $(DEB)/ringvote_$(VERSION)_*.deb

SOAK_TARGETS += check-deb
