GO ?= go
# Real tables for tests and benchmarks. Both also run without them.
BLINDRANK_DATA ?= $(abspath $(wildcard ../shared/data))
export BLINDRANK_DATA

.PHONY: build demo test lint bench postgres clients clean

build: bin/blindrank bin/blindrank-proxy bin/blindrank-engine bin/blindrank-cryptod

bin/blindrank: FORCE
	$(GO) build -o $@ ./cmd/blindrank

bin/blindrank-%: FORCE
	$(GO) build -o $@ ./cmd/$*

FORCE:

demo: postgres build
	@bin/blindrank demo

test: postgres
	$(GO) test -timeout 14m ./...

bench: postgres build
	@bin/blindrank bench --data '$(BLINDRANK_DATA)'

lint:
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt -w on: $$unformatted"; exit 1; }
	$(GO) vet ./...
	golangci-lint run

postgres:
	@scripts/install-postgres

clients:
	@scripts/install-clients

clean:
	rm -rf bin
