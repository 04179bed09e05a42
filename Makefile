GO ?= go
SHOAL := bin/shoal

# The race detector needs a C compiler. Without one the same tests run without it.
RACE := $(if $(shell command -v $$($(GO) env CC)),CGO_ENABLED=1 $(GO) test -race,$(GO) test)

# Builds are static and reproducible, and the build, the tests and the linter share one cache.
export CGO_ENABLED := 0
# Vetting is the linter's job: under go test it would go through every dependency again.
export GOFLAGS += -trimpath -vet=off

# The packages whose goroutines share memory. They are tested under the race detector.
CONCURRENT := ./internal/netloop ./internal/topology ./internal/acl ./proxy/... ./dashboard ./dashboard/observer \
	$(addprefix ./storage-node/,store datatype datatype/stream engine config stats persist/... replication cluster)

# BENCH chooses benchmarks by a regular expression: make bench BENCH=Proxy
BENCH ?= .

.PHONY: build run test bench simulate lint clean

build:
	$(GO) build -o $(SHOAL) ./cmd/shoal

run: build
	$(SHOAL) up

test: build
	$(RACE) $(CONCURRENT)
	SHOAL_TEST_BINARY=$(CURDIR)/$(SHOAL) $(GO) test -timeout 20m \
		$$($(GO) list ./... | grep -vxF "$$($(GO) list $(CONCURRENT))")

bench: build
	SHOAL_TEST_BINARY=$(CURDIR)/$(SHOAL) $(GO) test ./test/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h

# The cluster bus under 10,000 seeds of faults, then at 100 and 1,000 nodes.
simulate:
	$(GO) test ./storage-node/bus/simulation -run RandomFaults -seeds 10000 -timeout 1h
	$(GO) test ./storage-node/bus/simulation -run Scale -scale 100,1000 -v -timeout 1h

lint:
	golangci-lint run ./...
	tsc -p web

clean:
	rm -rf bin dist
