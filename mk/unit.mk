# Unit tests: each tests/unit/NAME_test.c is one Check program. Other files there are shared by all.

UNIT_SOURCES := $(wildcard tests/unit/*_test.c)
UNIT_PROGRAMS := $(UNIT_SOURCES:tests/unit/%.c=$(BUILD)/tests/%)
UNIT_SUPPORT := $(BUILD)/tests/support.a
UNIT_SUPPORT_SOURCES := $(filter-out $(UNIT_SOURCES),$(call sources_in,tests/unit))
STAMP_unit := $(UNIT_SUPPORT_SOURCES)

$(UNIT_SUPPORT): $(call objects_of,$(UNIT_SUPPORT_SOURCES)) $(STAMPS)/unit
	@mkdir -p $(@D)
	@rm -f $@
	$(AR) qcsT $@ $(filter %.o,$^)

$(BUILD)/tests/%_test: $(BUILD)/obj/tests/unit/%_test.o $(UNIT_SUPPORT) $(ARCHIVE)
	$(LINK) $^ $(LIBS) $(shell pkg-config --libs check) -o $@

.PHONY: test-unit
test-unit:
	@$(MAKE) $(QUIETLY) $(PARALLEL) --keep-going --output-sync $(UNIT_PROGRAMS:%=run/%)

run/$(BUILD)/tests/%_test: $(BUILD)/tests/%_test always
	@$<
