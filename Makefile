GO ?= go
SHOAL := bin/shoal

# The race detector needs a C compiler. Without one the same tests run without it.
RACE := $(if $(shell command -v $$($(GO) env CC)),CGO_ENABLED=1 $(GO) test -race,$(GO) test)

# Builds are static and reproducible, and the build, the tests and the linter share one cache.
export CGO_ENABLED := 0
# Vetting is the linter's job: under go test it would go through every dependency again.
export GOFLAGS += -trimpath -vet=off

# The packages whose goroutines share memory. They are tested under the race detector.
CONCURRENT := ./internal/netloop ./internal/buffers ./internal/topology ./internal/acl ./proxy/... ./dashboard ./dashboard/observer \
	$(addprefix ./storage-node/,store datatype datatype/stream engine config stats persist/... replication cluster transport)

# BENCH chooses benchmarks by a regular expression: make bench BENCH=Proxy
BENCH ?= .

# A release is named after its tag, such as v1.2.3, and anything else after its commit.
VERSION ?= $(patsubst v%,%,$(shell git describe --tags --match 'v[0-9]*' 2>/dev/null || \
	{ commit=$$(git rev-parse --short=12 HEAD 2>/dev/null); echo dev$${commit:+-$$commit}; }))
RELEASE = $(GO) build -ldflags '-s -w -X shoal/internal/version.release=$(VERSION)'
PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
DIST ?= dist
PREFIX ?= /usr/local
SHA256 = $(if $(shell command -v sha256sum),sha256sum,shasum -a 256)

# The drill's modes, such as lossless,default, and the soak's length. SEED repeats a soak's faults.
MODES ?= lossless
DURATION ?= 20m
SEED ?= 0

.PHONY: build run install dist test test-compose soak bench simulate lint clean

build:
	$(GO) build -o $(SHOAL) ./cmd/shoal

run: build
	$(SHOAL) up

install:
	$(RELEASE) -o '$(DESTDIR)$(PREFIX)/bin/shoal' ./cmd/shoal

# An archive for each platform, with the binary, the manual, the systemd units and the alert rules.
dist:
	set -e; for platform in $(PLATFORMS); do \
		name=shoal-$(VERSION)-$$platform; folder='$(DIST)'/$$name; \
		rm -rf "$$folder"; mkdir -p "$$folder/deploy"; \
		GOOS=$${platform%-*} GOARCH=$${platform#*-} $(RELEASE) -o "$$folder/shoal" ./cmd/shoal; \
		cp -R LICENSE README.md docs "$$folder"; cp -R deploy/systemd deploy/prometheus "$$folder/deploy"; \
		tar -C '$(DIST)' -czf "$$folder.tar.gz" $$name; rm -r "$$folder"; \
	done
	cd '$(DIST)' && $(SHA256) shoal-$(VERSION)-*.tar.gz > SHA256SUMS

test: build
	$(RACE) $(CONCURRENT)
	SHOAL_TEST_BINARY=$(CURDIR)/$(SHOAL) $(GO) test -timeout 20m \
		$$($(GO) list ./... | grep -vxF "$$($(GO) list $(CONCURRENT))")

# Builds the image, starts docker-compose.yml, and breaks it in every way under checked writes.
test-compose:
	$(GO) test ./test/compose -count 1 -v -timeout 30m -modes $(MODES)

soak: build
	SHOAL_TEST_BINARY=$(CURDIR)/$(SHOAL) $(GO) test ./test/soak -count 1 -v -timeout 0 -duration $(DURATION) -seed $(SEED)

bench: build
	SHOAL_TEST_BINARY=$(CURDIR)/$(SHOAL) $(GO) test ./test/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 2h

# The cluster bus under 10,000 seeds of faults, then at 100 and 1,000 nodes.
simulate:
	$(GO) test ./storage-node/bus/simulation -run Random -seeds 10000 -timeout 1h
	$(GO) test ./storage-node/bus/simulation -run Scale -scale 100,1000 -v -timeout 1h

lint:
	golangci-lint run ./...
	tsc -p web

clean:
	rm -rf bin dist
