GO ?= go
# Real tables for tests and benchmarks. Both also run without them.
BLINDRANK_DATA ?= $(abspath $(wildcard ../shared/data))
export BLINDRANK_DATA

PREFIX ?= /usr/local
BIN = bin
DIST = dist
# Scripts get these through the environment, so neither make nor a shell interprets them.
override PREFIX := $(value PREFIX)
override DESTDIR := $(value DESTDIR)
override VERSION := $(value VERSION)
override BIN := $(value BIN)
override DIST := $(value DIST)
export GO PREFIX DESTDIR VERSION BIN DIST

.PHONY: build install uninstall dist demo test test-short test-race fuzz lint bench postgres clients clean

build:
	@scripts/build

# Under sudo there may be no Go.
install:
	@scripts/build --if-stale
	@scripts/install

uninstall:
	@scripts/install --remove

dist: build
	@scripts/dist

demo: postgres build
	@"$$BIN/blindrank" demo

# With the build's -trimpath, tests and linters share its compiled packages.
# Go's cache of results cannot see the programs that the tests build.
test: postgres
	$(GO) test -trimpath -count=1 -timeout 22m ./...

test-short:
	$(GO) test -trimpath -short ./...

# The packages that share memory between goroutines, and the tests that keep the daemons busiest.
RACE_PACKAGES = ./engine/... ./internal/platform/... ./internal/s1/... ./internal/s2/... \
	$(addprefix ./internal/trusted/,catalog engineclient history lease pgwire rowlock vault) \
	./internal/twoparty/partcache ./internal/tools/relay ./internal/tools/stack
RACE_TESTS = ManyClients|KillsAndCuts|ConcurrentIncrements|ConcurrentDuplicatesAdmitOne|IsolationAndLocks|Cancel|Compaction

# -race compiles the SQL parser's C again, which is far quicker without optimisation.
test-race: export CGO_CFLAGS = -O0
test-race: postgres
	$(GO) test -trimpath -race -short $(RACE_PACKAGES)
	$(GO) test -trimpath -race -count=1 -timeout 6m ./internal/e2e -run '^Test($(RACE_TESTS))$$' -soak 5s -faults 4

fuzz:
	@scripts/fuzz

bench: postgres build
	@"$$BIN/blindrank" bench --data '$(BLINDRANK_DATA)'

lint:
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt -w on: $$unformatted"; exit 1; }
	$(GO) vet -trimpath ./...
	GOFLAGS="$$($(GO) env GOFLAGS) -trimpath" golangci-lint run

postgres:
	@scripts/install-postgres

clients:
	@scripts/install-clients

clean:
	rm -rf bin dist
