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

.PHONY: build install uninstall dist demo test fuzz lint bench postgres clients clean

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
	$(GO) test -trimpath -count=1 -timeout 14m ./...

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
