# Unit tests: each tests/unit/MODULE/NAME_test.c is one Check program, build/tests/NAME_test.
# All of them link with tests/support.

UNIT_SOURCES := $(wildcard tests/unit/*/*_test.c)
unit_program = $(BUILD)/tests/$(basename $(notdir $(1)))
UNIT_PROGRAMS := $(foreach source,$(UNIT_SOURCES),$(call unit_program,$(source)))
UNIT_SUPPORT := $(BUILD)/tests/support.a
UNIT_SUPPORT_SOURCES := $(call sources_in,tests/support)
STAMP_unit := $(UNIT_SUPPORT_SOURCES)

$(UNIT_SUPPORT): $(call objects_of,$(UNIT_SUPPORT_SOURCES)) $(STAMPS)/unit
	@mkdir -p $(@D)
	@rm -f $@
	$(AR) qcsT $@ $(filter %.o,$^)

$(foreach source,$(UNIT_SOURCES),$(eval $(call unit_program,$(source)): $(call objects_of,$(source))))

$(UNIT_PROGRAMS): $(UNIT_SUPPORT) $(ARCHIVE)
	$(LINK) $(filter %.o,$^) $(UNIT_SUPPORT) $(ARCHIVE) $(LIBS) $(shell pkg-config --libs check) -o $@

.PHONY: test-unit
test-unit:
	@$(MAKE) $(QUIETLY) $(PARALLEL) --keep-going --output-sync $(UNIT_PROGRAMS:%=run/%)

run/$(BUILD)/tests/%_test: $(BUILD)/tests/%_test always
	@$<
