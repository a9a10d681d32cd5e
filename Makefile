GO ?= go
DAEMONS := proxy engine cryptod

.PHONY: build demo test lint bench postgres clean

build:
	$(GO) build -o bin/blindrank ./cmd/blindrank
	$(foreach d,$(DAEMONS),$(GO) build -o bin/blindrank-$(d) ./cmd/$(d) &&) true
