# libFuzzer targets: each tests/fuzz/NAME_fuzz.c is one program, built by clang under build/fuzz.
# `make fuzz-smoke` gives each a fixed number of seeded runs, and `make fuzz` gives each some time.
# FUZZ picks targets by name: make fuzz FUZZ="resp config" FUZZ_SECONDS=600

FUZZ ?= $(patsubst tests/fuzz/%_fuzz.c,%,$(wildcard tests/fuzz/*_fuzz.c))
FUZZ_RUNS ?= 5000
FUZZ_SECONDS ?= 60

# Only what the targets reach, which builds much sooner than the whole tree.
FUZZED_SOURCES := $(call sources_in,proto lib/base lib/client lib/command lib/history lib/net \
                                    lib/lua lib/ring lib/types) \
                  $(wildcard lib/config/config*.c) lib/cluster/settings.c lib/engine/layer.c lib/replica/flat.c \
                  $(call sources_in,lib/store) \
                  kvd/resp/parser.c lib/feed/feed.c \
                  $(addprefix cli/,number.c output.c profile.c resp_reply.c words.c) \
                  $(addprefix cli/commands/,bulk/archive.c bulk/json_fields.c bulk/json_line.c \
                                            bulk/json_piece.c bulk/redis_status.c \
                                            data/script.c deploy/cells.c deploy/node_list.c) \
                  tests/fuzz/target.c tests/history/history_file.c

$(BUILD)/fuzzed.a: $(call objects_of,$(FUZZED_SOURCES)) $(GENERATED_OBJECTS) $(STAMPS)/link
	@rm -f $@
	$(AR) qcsT $@ $(filter %.o,$^)

.PRECIOUS: $(BUILD)/%_fuzz
$(BUILD)/%_fuzz: $(BUILD)/obj/tests/fuzz/%_fuzz.o $(BUILD)/fuzzed.a
	$(LINK) -fsanitize=fuzzer $^ $(LIBS) -o $@

# Each of its runs starts three threads.
run-fuzz/map_file: FUZZ_RUNS = 300

# Each of their runs is a script or two.
run-fuzz/lua run-fuzz/lua_pattern: FUZZ_RUNS = 1000

run-fuzz/%: $(BUILD)/%_fuzz always
	@tests/fuzz/run.sh $< $(FUZZ_OPTIONS)

.PHONY: fuzz fuzz-smoke
fuzz: FUZZ_OPTIONS = -max_total_time=$(FUZZ_SECONDS)
fuzz-smoke: FUZZ_OPTIONS = -seed=1 -runs=$$(FUZZ_RUNS)
fuzz fuzz-smoke:
	@scripts/install-packages.sh build fuzz
	@$(MAKE) $(QUIETLY) $(PARALLEL) --keep-going --output-sync FLAVOR=fuzz CC=clang \
	    FUZZ_OPTIONS='$(FUZZ_OPTIONS)' $(addprefix run-fuzz/,$(FUZZ))

SOAK_TARGETS += fuzz
