GO ?= go
SHOAL := bin/shoal

# With paths trimmed, builds are reproducible and every checkout shares one build cache.
export GOFLAGS += -trimpath

# The packages whose goroutines share memory. They are tested under the race detector.
CONCURRENT := ./internal/netloop ./internal/topology ./internal/acl ./proxy/... ./dashboard ./dashboard/observer \
	$(addprefix ./storage-node/,store datatype datatype/stream engine config stats persist/... replication cluster migration)
# The race detector needs a C compiler; without one the same tests run without it.
RACE := $(if $(filter 1,$(shell $(GO) env CGO_ENABLED)),-race)

.PHONY: build run test lint bench clean

build:
	CGO_ENABLED=0 $(GO) build -o $(SHOAL) ./cmd/shoal

run: build
	$(SHOAL) up

test: build
	$(GO) test $(RACE) $(CONCURRENT)
	SHOAL_TEST_BINARY=$(CURDIR)/$(SHOAL) $(GO) test -timeout 20m \
		$$($(GO) list ./... | grep -vxF "$$($(GO) list $(CONCURRENT))")

# BENCH chooses benchmarks by a regular expression: make bench BENCH=Proxy
BENCH ?= .
bench: build
	SHOAL_TEST_BINARY=$(CURDIR)/$(SHOAL) $(GO) test ./test/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h

lint:
	golangci-lint run ./...

clean:
	rm -rf bin dist
