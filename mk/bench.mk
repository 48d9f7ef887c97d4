# Measures Ringvote beside Redis and etcd: see docs/benchmarks.md. For the options:
# make bench BENCH=--help

COMPARE := tests/bench/compare
ETCD_LOAD := $(BUILD)/tests/etcd-load

# Debian's Go libraries are a GOPATH, so nothing is downloaded.
GO = GO111MODULE=off GOPATH=/usr/share/gocode GOFLAGS= CGO_ENABLED=0 go

.PHONY: bench lint-bench
bench:
	@scripts/install-packages.sh build bench
	@$(MAKE) $(QUIETLY) $(PARALLEL) all $(ETCD_LOAD)
	@PYTHONPATH=tests/cluster PYTHONDONTWRITEBYTECODE=1 \
	    /usr/bin/python3 $(COMPARE)/run.py --build $(BUILD) $(BENCH)

# Go is checked here and not by `make lint`, which would have to install some 150 packages for it.
$(ETCD_LOAD): $(COMPARE)/etcd_load.go
	@mkdir -p $(@D)
	@test -z "$$(gofmt -l $<)" || { gofmt -d $<; exit 1; }
	$(GO) build -o $@ $<
	$(GO) vet $<

lint-python: lint-bench
lint-bench:
	MYPYPATH=tests/cluster mypy --no-error-summary $(COMPARE)
