VERSION ?= $(shell git describe --tags --dirty 2>/dev/null || echo dev)
COMMIT  ?= $(shell git rev-parse --short=12 HEAD 2>/dev/null || echo unknown)
PREFIX  ?= /usr/local
GOLANGCI_LINT ?= golangci-lint
AGENT_TARGETS ?= linux_amd64 linux_arm64 darwin_amd64 darwin_arm64 windows_amd64
STAMP = -ldflags '-X main.version=$(VERSION) -X main.commit=$(COMMIT)'

export CGO_ENABLED := 0

.PHONY: help build run install dist test-short test race chaos fuzz bench lint clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

build: ## Build every command into bin/
	go build $(STAMP) -o bin/ ./cmd/...

# exec leaves no shell between make and the server, so make waits for the drain after Ctrl-C.
run: build ## Build, then serve with sample data kept in .sluice-demo/
	@exec bin/sluice serve --demo --data .sluice-demo

install: build ## Install the commands, the engines and shell completion under PREFIX=/usr/local
	deploy/package.sh '$(DESTDIR)$(PREFIX)'

dist: ARCHIVE = sluice_$(VERSION)_$(shell go env GOOS)_$(shell go env GOARCH)
dist: build ## Write an archive that needs no download, and the agent for three systems, into dist/
	rm -rf dist
	deploy/package.sh dist/$(ARCHIVE)
	ln -s bin/sluice bin/sluice-agent share/doc/sluice/README.md dist/$(ARCHIVE)/
	for target in $(AGENT_TARGETS); do \
		GOOS=$${target%_*} GOARCH=$${target#*_} go build $(STAMP) -o dist/$(ARCHIVE)/agents/$$target/ ./cmd/sluice-agent || exit 1; \
	done
	tar -C dist --owner=0 --group=0 -czf dist/$(ARCHIVE).tar.gz $(ARCHIVE)
	mv dist/$(ARCHIVE)/agents dist/ && rm -rf dist/$(ARCHIVE)

# The engines make and sync thousands of small files, so the tests keep their folders in
# memory where there are 4 GB of room, unless TMPDIR is set. make chaos uses the disk.
IN_MEMORY = $(shell [ -z "$$TMPDIR" ] && ! grep -qs ' /dev/shm .*noexec' /proc/mounts && \
	df -Pk /dev/shm 2>/dev/null | awk 'NR == 2 && $$4 > 4000000 { print "TMPDIR=/dev/shm" }')
# Packages start engines of their own, so only two run at a time.
GO_TEST = $(IN_MEMORY) go test -p 2 -parallel 4 -timeout 30m
# The tests in ./tests run the built binary, which Go's cache of results would not see
# change. So they always get -count=1, and the other packages are named apart from them.
PACKAGES = $(filter-out sluice/tests,$(shell go list ./...))

# make lint and make test run vet, so the quick tests need not.
test-short: ## Run the quick tests, for every edit
	@$(GO_TEST) -vet=off -short $(PACKAGES)
	$(GO_TEST) -vet=off -count=1 ./tests -run 'TestDayIsBrokenDown|TestBadEventCostsNoOther|TestOverviewTells'

test: ## Run every test, on real engines that the tests start
	$(GO_TEST) -count=1 ./...

race: export CGO_ENABLED := 1
race: ## Run the quick tests and a server under load with the race detector (needs a C compiler)
	@$(GO_TEST) -race -short $(PACKAGES)
	$(GO_TEST) -race -count=1 ./tests -run 'TestEveryPartWorksAtOnce|TestBenchFleet|TestFaultKillsWithExternalEngines'

chaos: ## Run the long fault suite, with a new seed or SEED=n (about 10 minutes)
	go test -count=1 -parallel 3 -timeout 40m -v -run Fault ./tests -production-timings -rounds 13 -seed $(or $(SEED),$(shell date +%s))

fuzz: ## Fuzz the event decoder and the stream's format, each for FUZZTIME=3m
	go test -run '^$$' -fuzz . -fuzzminimizetime 1s -fuzztime $(or $(FUZZTIME),3m) ./internal/event
	go test -run '^$$' -fuzz . -fuzzminimizetime 1s -fuzztime $(or $(FUZZTIME),3m) ./internal/event/wire

bench: build ## Flood a server of its own; pass more flags as BENCH='--mode fleet'
	bin/sluice bench $(BENCH)

lint: ## Check formatting and run the linters (needs golangci-lint v2)
	$(GOLANGCI_LINT) run ./...

clean: ## Remove what was built; the data of make run stays
	rm -rf bin dist
