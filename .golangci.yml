version: "2"

run:
  timeout: 9m
  tests: true

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - unconvert
    - unparam
  settings:
    # The directions in which packages may depend on each other. In a rule, the longer of
    # two matching prefixes wins, so "sluice" under deny means "none of ours but those allowed".
    depguard:
      rules:
        stages-meet-only-in-the-engines:
          list-mode: lax
          # The pages draw what query reads.
          files: ["**/ingest/*.go", "**/processor/*.go", "**/aggregator/*.go", "**/query/*.go", "**/internal/**/*.go", "!**/internal/web/*.go", "!$test"]
          deny:
            - {pkg: sluice/ingest, desc: &stage "only cmd/sluice puts the stages together, so that each can run alone"}
            - {pkg: sluice/processor, desc: *stage}
            - {pkg: sluice/aggregator, desc: *stage}
            - {pkg: sluice/query, desc: *stage}
        stores-know-no-http:
          list-mode: lax
          files:
            - "**/internal/{store,tenant,directory,job,audit,upkeep,event,catalog,summary,reconcile,rollup,lib}/**"
            - "**/{processor,aggregator}/*.go"
            - "!$test"
          deny:
            - {pkg: net/http, desc: &http "return a refusal; package problem gives it its status"}
            - {pkg: github.com/valyala/fasthttp, desc: *http}
            - {pkg: sluice/internal/httpd, desc: *http}
            - {pkg: sluice/internal/auth, desc: *http}
            - {pkg: sluice/internal/admin, desc: *http}
            - {pkg: sluice/internal/web, desc: *http}
        engines-know-not-each-other:
          list-mode: lax
          files: ["**/internal/store/**", "!$test"]
          allow: [sluice/internal/lib, sluice/internal/event, sluice/internal/store/location, sluice/schemas]
          deny:
            - {pkg: sluice, desc: "a store knows its own engine, and what an event is"}
        summary-does-no-io:
          list-mode: lax
          files: ["**/internal/summary/*.go", "!$test"]
          allow: [sluice/internal/lib/capped, sluice/internal/event, sluice/internal/catalog]
          deny:
            - {pkg: sluice, desc: &pure "summary is arithmetic; let its caller read and write"}
            - {pkg: os, desc: *pure}
            - {pkg: net, desc: *pure}
            - {pkg: github.com/ClickHouse, desc: *pure}
            - {pkg: github.com/jackc, desc: *pure}
        # Clients may use event and lib, so the rule binds those too.
        the-agent-links-no-server:
          list-mode: lax
          files: ["**/cmd/sluice-agent/*.go", "**/internal/{client,event,lib}/**", "!$test"]
          allow: [sluice/internal/client, sluice/internal/event, sluice/internal/lib]
          deny:
            - {pkg: sluice, desc: &client "this runs on other people's machines, and must stay small"}
            - {pkg: github.com/valyala/fasthttp, desc: *client}
            - {pkg: github.com/ClickHouse, desc: *client}
            - {pkg: github.com/jackc, desc: *client}
            - {pkg: github.com/nats-io, desc: *client}
        test-tools-stay-in-tests:
          list-mode: lax
          files: ["!$test", "!**/internal/testbed/**"]
          # The load tester checks its counts against the same model as the tests.
          allow: [sluice/internal/testbed/ledger]
          deny:
            - {pkg: sluice/internal/testbed, desc: "only tests may use the testbed"}
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      # Unchecked errors from Close, Flush, Remove and printing.
      - std-error-handling

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
