# `make install` and `make uninstall` (PREFIX, DESTDIR), and the manual pages: see docs/install.md.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
MANDIR ?= $(PREFIX)/share/man
DOCDIR ?= $(PREFIX)/share/doc/ringvote
DATADIR ?= $(PREFIX)/share/ringvote
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
BASHDIR ?= $(PREFIX)/share/bash-completion/completions
ZSHDIR ?= $(PREFIX)/share/zsh/site-functions

DAEMONS := kvd workerd coordinatord
UNITS := $(notdir $(wildcard systemd/*.service systemd/*.target))
ALERTS := monitoring/alerts.yml
MANUALS := $(patsubst %.scd,$(BUILD)/%,$(wildcard man/*.scd))

# They keep their paths under DOCDIR, so that their links work there too. Inner folders come first.
GUIDE_FOLDERS := docs/internals docs examples
GUIDES := README.md $(wildcard $(GUIDE_FOLDERS:%=%/*.*))

# Further names for a page.
DAEMON_MANUALS := workerd.8 coordinatord.8
FUNCTION_PATTERN := ^[a-z].*[ *]\(rv_[a-z_]*\)(.*
FUNCTION_MANUALS = $(shell sed -n '/^typedef/d; s/$(FUNCTION_PATTERN)/\1.3/p' lib/client/ringvote.h)

installed_manual = '$(DESTDIR)$(MANDIR)/man$(subst .,,$(suffix $(1)))/$(notdir $(1))'
installed_in = $(foreach name,$(notdir $(2)),'$(DESTDIR)$(1)/$(name)')

$(BUILD)/man/%: man/%.scd man/expand.py $(PROGRAMS) docs/configuration.md lib/client/ringvote.h
	@mkdir -p $(@D)
	/usr/bin/python3 man/expand.py $(BUILD)/bin <$< >$@.scd
	scdoc <$@.scd >$@

.PHONY: manuals install install-files uninstall
manuals: $(MANUALS)

install:
	@scripts/install-packages.sh build install
	@$(MAKE) $(QUIETLY) $(PARALLEL) install-files
	@echo 'Installed Ringvote $(VERSION) under $(DESTDIR)$(PREFIX)'

install-files: $(PROGRAMS) $(MANUALS) install-library
	install -D -t '$(DESTDIR)$(BINDIR)' $(PROGRAMS)
	for file in $(GUIDES); do install -D -m 644 $$file '$(DESTDIR)$(DOCDIR)'/$$file || exit 1; done
	install -D -m 644 -t '$(DESTDIR)$(DATADIR)' $(ALERTS)
	$(foreach page,$(MANUALS),install -D -m 644 $(page) $(call installed_manual,$(page)) &&) true
	$(foreach page,$(DAEMON_MANUALS),ln -sf kvd.8 $(call installed_manual,$(page)) &&) true
	$(foreach page,$(FUNCTION_MANUALS),ln -sf libringvote.3 $(call installed_manual,$(page)) &&) true
	install -D -m 644 completion/ringvote.zsh '$(DESTDIR)$(ZSHDIR)/_ringvote'
	install -D -m 644 completion/ringvote.bash '$(DESTDIR)$(BASHDIR)/ringvote'
	for name in $(DAEMONS); do ln -sf ringvote '$(DESTDIR)$(BASHDIR)'/$$name || exit 1; done
	install -D -m 644 systemd/ringvote.sysusers '$(DESTDIR)$(SYSUSERSDIR)/ringvote.conf'
	install -D -m 644 -t '$(DESTDIR)$(UNITDIR)' $(UNITS:%=systemd/%)
	sed -i 's|/usr/bin/|$(BINDIR)/|' $(call installed_in,$(UNITDIR),$(UNITS))

# Configuration, keys, data and the user stay.
uninstall: uninstall-library
	@rm -f $(call installed_in,$(BINDIR),$(PROGRAMS)) \
	    $(foreach file,$(GUIDES),'$(DESTDIR)$(DOCDIR)/$(file)') \
	    $(call installed_in,$(DATADIR),$(ALERTS)) \
	    $(foreach page,$(MANUALS) $(DAEMON_MANUALS) $(FUNCTION_MANUALS),$(call installed_manual,$(page))) \
	    $(call installed_in,$(ZSHDIR),_ringvote) \
	    $(call installed_in,$(BASHDIR),ringvote $(DAEMONS)) \
	    $(call installed_in,$(SYSUSERSDIR),ringvote.conf) \
	    $(call installed_in,$(UNITDIR),$(UNITS))
	@for folder in $(foreach name,$(GUIDE_FOLDERS),'$(DESTDIR)$(DOCDIR)/$(name)') \
	    '$(DESTDIR)$(DOCDIR)' '$(DESTDIR)$(DATADIR)'; do \
	    [ ! -d "$$folder" ] || rmdir --ignore-fail-on-non-empty "$$folder" || exit 1; \
	done
