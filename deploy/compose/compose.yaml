# Sluice with each engine as a service. Put three passwords, of letters and digits,
# in a file named .env beside this one: NATS_PASSWORD, CLICKHOUSE_PASSWORD and
# POSTGRES_PASSWORD. Then run "docker compose up", whose output has the set-up link.
name: sluice

services:
  sluice:
    build: {context: ../.., dockerfile: deploy/Dockerfile, target: server}
    command: [serve]
    environment:
      SLUICE_NATS_URL: nats://sluice:${NATS_PASSWORD:?set it in .env}@nats:4222
      SLUICE_CLICKHOUSE_URL: clickhouse://sluice:${CLICKHOUSE_PASSWORD:?set it in .env}@clickhouse:9000/sluice
      SLUICE_POSTGRES_URL: postgres://sluice:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/sluice?sslmode=disable
      SLUICE_WAIT_FOR_ENGINES: 5m
      SLUICE_METRICS_LISTEN: 0.0.0.0:9090
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [nats, clickhouse, postgres]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 40s
    restart: unless-stopped

  nats:
    image: nats:2.15
    command: [--config, /etc/nats/nats.conf, --store_dir, /data, --user, sluice, --pass, "${NATS_PASSWORD}"]
    volumes: [./nats.conf:/etc/nats/nats.conf:ro, nats:/data]
    restart: unless-stopped

  clickhouse:
    image: clickhouse/clickhouse-server:26.7
    environment:
      CLICKHOUSE_DB: sluice
      CLICKHOUSE_USER: sluice
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD}
    volumes: [./clickhouse.xml:/etc/clickhouse-server/config.d/sluice.xml:ro, clickhouse:/var/lib/clickhouse]
    ulimits: {nofile: 262144}
    restart: unless-stopped

  postgres:
    image: postgres:18
    # Statements, and the errors that they get, can quote personal data.
    command: [postgres, -c, log_min_messages=log, -c, log_min_error_statement=panic]
    environment:
      POSTGRES_DB: sluice
      POSTGRES_USER: sluice
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: [postgres:/var/lib/postgresql]
    restart: unless-stopped

volumes: {nats: {}, clickhouse: {}, postgres: {}}
