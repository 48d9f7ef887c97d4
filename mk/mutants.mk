# Puts known faults into a copy of the tree, and checks that a test catches each one.
# MUTANTS picks groups or single mutants by name: make mutants MUTANTS=raft

.PHONY: mutants mutants-apply
mutants:
	/usr/bin/python3 tests/mutants/run.py $(MUTANTS)

mutants-apply:
	/usr/bin/python3 tests/mutants/run.py --check-applies
