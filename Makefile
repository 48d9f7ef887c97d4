# Builds Ringvote into build/bin. Each file in mk/ adds the targets of one further job.

VERSION := 2.0.0

# FLAVOR=asan or FLAVOR=tsan builds the same targets, instrumented, under build/$(FLAVOR).
FLAVOR ?=
BUILD := build$(if $(FLAVOR),/$(FLAVOR))
FLAGS_asan := -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
FLAGS_tsan := -O1 -g1 -fsanitize=thread
FLAGS_fuzz := $(FLAGS_asan) -fsanitize=fuzzer-no-link

PACKAGES := libevent_core libevent_extra libevent_openssl libprotobuf-c lmdb libxxhash openssl inih jansson \
            libsystemd lua5.1-cjson lua5.1-bitop lua5.1

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
            $(if $(WERROR),-Werror)
INCLUDES := -I. -Ilib -isystem $(BUILD)/gen -D_GNU_SOURCE -DRINGVOTE_VERSION='"$(VERSION)"'
COMPILE = $(CC) -std=c11 -pthread -fPIC -fno-semantic-interposition $(INCLUDES) $(CPPFLAGS) \
          $(CFLAGS) $(FLAGS_$(FLAVOR))
LINK = $(CC) -pthread $(CFLAGS) $(FLAGS_$(FLAVOR)) $(LDFLAGS) -Wl,--as-needed
LIBS = $(shell pkg-config --libs $(PACKAGES)) -lm

sources_in = $(sort $(shell find $(1) -name '*.c' 2>/dev/null))
objects_of = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))

PROTOS := $(wildcard proto/*.proto)
GENERATED_SOURCES := $(PROTOS:%.proto=$(BUILD)/gen/%.pb-c.c)
GENERATED_HEADERS := $(GENERATED_SOURCES:.c=.h)
GENERATED_OBJECTS := $(GENERATED_SOURCES:.c=.o)

# Everything but the main functions goes into one archive, for the programs and the tests alike.
MAINS := $(wildcard kvd/main.c workerd/main.c coordinatord/main.c cli/main.c)
SOURCES := $(filter-out $(MAINS),$(call sources_in,lib proto kvd workerd coordinatord cli))
ARCHIVE := $(BUILD)/internal.a
PROGRAMS := $(patsubst $(BUILD)/bin/cli,$(BUILD)/bin/ringvote,$(MAINS:%/main.c=$(BUILD)/bin/%))

# Make sees only the times of files. So that it also sees new flags and deleted sources, each of
# these is kept in a file under $(STAMPS), which is written only when it changes.
STAMPS := $(BUILD)/stamps
STAMP_compile := $(COMPILE) $(filter-out -Werror,$(WARNINGS))
STAMP_link := $(LINK) $(PACKAGES) $(SOURCES)
STAMP_protos := $(PROTOS)

.PHONY: all clean always
.PRECIOUS: $(BUILD)/obj/%.o $(STAMPS)/%
.DELETE_ON_ERROR:

all: $(PROGRAMS) $(ARCHIVE)

clean:
	rm -rf build

$(STAMPS)/%: always
	@mkdir -p $(@D)
	@text='$(subst ','\'',$(STAMP_$*))'; [ "$$text" = "$$(cat $@ 2>/dev/null)" ] || \
	    printf '%s\n' "$$text" >$@

$(GENERATED_SOURCES) $(GENERATED_HEADERS) &: $(PROTOS) $(STAMPS)/protos
	@rm -rf $(BUILD)/gen/proto
	@mkdir -p $(BUILD)/gen
	protoc-c --c_out=$(BUILD)/gen $(PROTOS)

$(BUILD)/gen/%.o: $(BUILD)/gen/%.c $(STAMPS)/compile
	$(COMPILE) -c $< -o $@

# -MD and not -MMD: the generated headers count as system headers, and must still be tracked.
$(BUILD)/obj/%.o: %.c $(STAMPS)/compile | $(GENERATED_HEADERS)
	@mkdir -p $(@D)
	$(COMPILE) $(WARNINGS) -MD -MP -c $< -o $@

$(ARCHIVE): $(call objects_of,$(SOURCES)) $(GENERATED_OBJECTS) $(STAMPS)/link
	@rm -f $@
	$(AR) qcsT $@ $(filter %.o,$^)

$(BUILD)/bin/ringvote: $(BUILD)/obj/cli/main.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

$(BUILD)/bin/%: $(BUILD)/obj/%/main.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

include $(wildcard mk/*.mk)
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
