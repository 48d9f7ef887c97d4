# `make test-upgrade` runs the present code against release 1.0.0, which it builds from the git
# history, and against a build that poses as a later version. RELEASE_TREE names
# a tree in which that release is built already.

RELEASE_COMMIT := bd14d9a
RELEASE_TREE ?= build/release-$(RELEASE_COMMIT)
UPGRADE_TESTS := tests/cluster/upgrade
UPGRADE_PYTEST = RINGVOTE_RELEASE=$(RELEASE_TREE) $(PYTEST)

HAS_RELEASE = [ -x $(RELEASE_TREE)/build/bin/ringvote ]
HAS_HISTORY = git cat-file -e '$(RELEASE_COMMIT)^{commit}' 2>/dev/null

.PHONY: release-tree later-build upgrade-builds test-upgrade soak-upgrade

# With none of this make's flags. The tree gets its name only when it is complete. Without the
# history there is none, and the tests that need it are skipped.
release-tree:
	@if ! $(HAS_RELEASE) && $(HAS_HISTORY); then \
	    echo "Building release $(RELEASE_COMMIT) into $(RELEASE_TREE)" && \
	    rm -rf $(RELEASE_TREE).part && mkdir -p $(RELEASE_TREE).part && \
	    git archive $(RELEASE_COMMIT) | tar -x -C $(RELEASE_TREE).part && \
	    env -u MAKEFLAGS -u FLAVOR -u WERROR \
	        make --silent -j$$(nproc) -C $(RELEASE_TREE).part CFLAGS=-O2 && \
	    mv -T $(RELEASE_TREE).part $(RELEASE_TREE); \
	fi

# The later version's daemons. Only the files that see proto/version.h are compiled again, which
# the present build's lists of dependencies tell: so this needs a make of its own, after `all`.
ifeq ($(MAKECMDGOALS),later-build)
LATER := $(BUILD)/later
LATER_SOURCE := $(UPGRADE_TESTS)/later
VERSIONED := $(patsubst $(BUILD)/obj/%.d,%.c, \
                 $(shell grep -rl --include='*.d' proto/version.h $(BUILD)/obj))
LATER_OBJECTS := $(patsubst %.c,$(LATER)/obj/%.o, \
                     $(filter $(VERSIONED),$(SOURCES)) $(LATER_SOURCE)/feature.c)
WRAPPED := $(shell sed -n 's/^WRAP(\(.*\));/\1/p' $(LATER_SOURCE)/feature.c)

.SECONDARY:
$(LATER)/obj/%.o: %.c $(BUILD)/obj/%.o $(LATER_SOURCE)/version.h
	@mkdir -p $(@D)
	$(COMPILE) -O0 -U_FORTIFY_SOURCE -include $(LATER_SOURCE)/version.h -c $< -o $@

$(LATER)/bin/%: $(LATER)/obj/%/main.o $(LATER_OBJECTS) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $(WRAPPED:%=-Wl,--wrap=%) $^ $(LIBS) -o $@

# The CLI starts the daemons that lie beside it.
$(LATER)/bin/ringvote: $(BUILD)/bin/ringvote
	@mkdir -p $(@D)
	cp -f $< $@

later-build: $(PROGRAMS:$(BUILD)/%=$(LATER)/%)
endif

upgrade-builds:
	@scripts/install-packages.sh build test
	@$(MAKE) $(QUIETLY) $(PARALLEL) all $(HISTORY_CHECKER) release-tree
	@$(MAKE) $(QUIETLY) $(PARALLEL) later-build

test-upgrade: upgrade-builds
	@$(UPGRADE_PYTEST) $(SIDE_BY_SIDE) -m 'not soak' $(UPGRADE_TESTS)

soak-upgrade: upgrade-builds
	@$(UPGRADE_PYTEST) -m soak $(UPGRADE_TESTS)

SOAK_TARGETS += soak-upgrade
