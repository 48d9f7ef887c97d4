# The deterministic simulator: see docs/simulator.md.

SIM := $(BUILD)/tests/sim
SIM_JOBS ?= $(shell nproc)
SIM_SAMPLE ?= 1..$(if $(FLAVOR),200,1500)
SIM_SOAK ?= 1..100000

# Each adds a learner again after its link has been repaired, which few seeds do.
SIM_REGRESSIONS := 79494 82659

$(SIM): $(call objects_of,$(call sources_in,tests/sim)) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

# Unit tests may use the disk in memory too.
$(BUILD)/tests/support.a: $(call objects_of,tests/sim/memory_disk.c tests/sim/memory_tree.c)

.PHONY: test-sim soak-sim
test-sim: $(SIM)
	@tests/sim/replays.sh $(SIM)
	@$(SIM) --seeds $(SIM_SAMPLE) --jobs $(SIM_JOBS)
	@for seed in $(SIM_REGRESSIONS); do $(SIM) --seed $$seed || exit 1; done

soak-sim: $(SIM)
	@$(SIM) --seeds $(SIM_SOAK) --jobs $(SIM_JOBS)

TEST_TARGETS += test-sim
SOAK_TARGETS += soak-sim
