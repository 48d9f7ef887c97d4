# libringvote, shared and static, and `make install-library` (PREFIX, LIBDIR, DESTDIR).

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
OBJCOPY ?= objcopy

LIBRARY_SONAME := libringvote.so.1
LIBRARY_SHARED := $(BUILD)/lib/libringvote.so.$(VERSION)
LIBRARY_STATIC := $(BUILD)/lib/libringvote.a
LIBRARY_OBJECT := $(BUILD)/obj/libringvote.o
LIBRARY_PACKAGES := libprotobuf-c libxxhash libssl libcrypto

all: $(LIBRARY_SHARED) $(LIBRARY_STATIC)

# One object with all that the client needs, in which only rv_ names stay global: that keeps our
# inner names from clashing with a program's own, even when it links statically.
$(LIBRARY_OBJECT): $(call objects_of,$(call sources_in,lib/client)) $(ARCHIVE)
	$(LD) -r $^ -o $@
	$(OBJCOPY) --wildcard --keep-global-symbol='rv_*' $@

$(LIBRARY_STATIC): $(LIBRARY_OBJECT)
	@mkdir -p $(@D)
	@rm -f $@
	$(AR) rcs $@ $<

$(LIBRARY_SHARED): $(LIBRARY_OBJECT) lib/client/ringvote.map
	@mkdir -p $(@D)
	$(LINK) -shared -Wl,-soname,$(LIBRARY_SONAME) -Wl,--version-script=lib/client/ringvote.map \
	    $(if $(FLAVOR),,-z defs) $< $(shell pkg-config --libs $(LIBRARY_PACKAGES)) -lm -o $@
	ln -sf $(@F) $(@D)/$(LIBRARY_SONAME)
	ln -sf $(LIBRARY_SONAME) $(@D)/libringvote.so

.PHONY: install-library uninstall-library
install-library: $(LIBRARY_SHARED) $(LIBRARY_STATIC)
	install -D -m 644 -t '$(DESTDIR)$(INCLUDEDIR)' lib/client/ringvote.h
	install -D -m 644 -t '$(DESTDIR)$(LIBDIR)' $^
	ln -sf $(notdir $(LIBRARY_SHARED)) '$(DESTDIR)$(LIBDIR)/$(LIBRARY_SONAME)'
	ln -sf $(LIBRARY_SONAME) '$(DESTDIR)$(LIBDIR)/libringvote.so'
	install -d '$(DESTDIR)$(LIBDIR)/pkgconfig'
	sed -e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' \
	    -e 's|@VERSION@|$(VERSION)|' -e 's|@PACKAGES@|$(LIBRARY_PACKAGES)|' \
	    lib/client/ringvote.pc.in > '$(DESTDIR)$(LIBDIR)/pkgconfig/ringvote.pc'
	chmod 644 '$(DESTDIR)$(LIBDIR)/pkgconfig/ringvote.pc'

uninstall-library:
	@rm -f '$(DESTDIR)$(INCLUDEDIR)/ringvote.h' $(foreach name,pkgconfig/ringvote.pc libringvote.so \
	    $(LIBRARY_SONAME) $(notdir $(LIBRARY_SHARED) $(LIBRARY_STATIC)),'$(DESTDIR)$(LIBDIR)/$(name)')
