# docker compose up --detach --wait
# docker compose run --rm psql
#
# One host holds every key here, so S1 and S2 are only as separate as its containers are.
# See docs/install.md.
name: blindrank

x-container: &container
  image: blindrank
  pull_policy: never # keygen builds it
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits: {core: 0} # a core dump would hold keys

x-daemon: &daemon
  <<: *container
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    keygen: {condition: service_completed_successfully}

x-health: &health
  interval: 3s
  timeout: 5s
  retries: 5
  start_period: 2m

services:
  # Exits before the parties start. It never replaces a key.
  keygen:
    <<: *container
    build: .
    command: [compose-keygen, /keys, /data, --host, proxy]
    network_mode: none
    volumes:
      - proxy-keys:/keys/proxy
      - engine-keys:/keys/engine
      - cryptod-keys:/keys/cryptod
      - storage-keys:/keys/storage
      - client-keys:/keys/client
      - data:/data:ro

  storage:
    <<: *daemon
    command: [compose-storage, /data, /keys/storage/password, -h, 0.0.0.0, -k, /tmp]
    environment:
      PGHOST: /tmp
      PGPORT: "5432"
      PGUSER: postgres
      PGDATABASE: storage
    stop_signal: SIGINT # on SIGTERM it would wait for its clients
    shm_size: 256mb
    networks: [storage]
    volumes:
      - storage-keys:/keys/storage:ro
      - data:/data
    healthcheck:
      <<: *health
      test: [CMD, pg_isready]

  cryptod:
    <<: *daemon
    command: [blindrank-cryptod]
    environment:
      BLINDRANK_KEYS: /keys/cryptod/cryptod.key
      BLINDRANK_LISTEN: 0.0.0.0:6434
      BLINDRANK_HTTP: 127.0.0.1:9434
      BLINDRANK_CACHE: ${BLINDRANK_CACHE:-1GB} # for sealed rows
    mem_reservation: 2gb
    networks: [cryptod]
    volumes:
      - cryptod-keys:/keys/cryptod:ro
    healthcheck:
      <<: *health
      test: [CMD, curl, -sS, --fail-with-body, --noproxy, "*", "http://127.0.0.1:9434/readyz"]

  engine:
    <<: *daemon
    command: [blindrank-engine]
    environment:
      BLINDRANK_KEYS: /keys/engine/engine.key
      BLINDRANK_LISTEN: 0.0.0.0:6433
      BLINDRANK_HTTP: 127.0.0.1:9433
      BLINDRANK_CRYPTOD: cryptod:6434
      BLINDRANK_STORAGE: postgresql://engine@storage:5432/storage?sslmode=disable
      BLINDRANK_CACHE: ${BLINDRANK_CACHE:-1GB}
      PGPASSFILE: /keys/engine/pgpass
    mem_reservation: 2gb
    depends_on:
      storage: {condition: service_healthy}
      cryptod: {condition: service_healthy}
    networks: [engine, cryptod, storage]
    volumes:
      - engine-keys:/keys/engine:ro
    healthcheck:
      <<: *health
      test: [CMD, curl, -sS, --fail-with-body, --noproxy, "*", "http://127.0.0.1:9433/readyz"]

  proxy:
    <<: *daemon
    command: [blindrank-proxy]
    environment:
      BLINDRANK_KEYS: /keys/proxy/proxy.key
      BLINDRANK_LISTEN: 0.0.0.0:6432
      BLINDRANK_HTTP: 127.0.0.1:9432
      BLINDRANK_ENGINE: engine:6433
      BLINDRANK_SIDECAR_DIR: /dev/shm
      TMPDIR: /scratch # a large load is shuffled there, encrypted; /tmp is in memory
    shm_size: 2gb # a ceiling for the sidecar, which holds the largest COPY or fallback
    depends_on:
      engine: {condition: service_healthy}
    networks: [proxy, engine]
    ports: ["127.0.0.1:${BLINDRANK_PORT:-6432}:6432"]
    volumes:
      - proxy-keys:/keys/proxy:ro
      - scratch:/scratch
    healthcheck:
      <<: *health
      test: [CMD, curl, -sS, --fail-with-body, --noproxy, "*", "http://127.0.0.1:9432/readyz"]

  psql:
    <<: *container
    profiles: [tools]
    command: [psql]
    environment:
      PGHOST: proxy
      PGPORT: "6432"
      PGUSER: blindrank
      PGDATABASE: blindrank
      PGPASSFILE: /keys/client/pgpass
      PGSSLMODE: verify-full
      PGSSLROOTCERT: /keys/client/proxy.crt
    depends_on:
      proxy: {condition: service_healthy}
    networks: [proxy]
    volumes:
      - client-keys:/keys/client:ro

  # Stop the proxy first.
  rotate:
    <<: *container
    profiles: [tools]
    command: [blindrank, rotate]
    environment:
      BLINDRANK_KEYS: /keys/proxy/proxy.key
      BLINDRANK_ENGINE: engine:6433
      BLINDRANK_SIDECAR_DIR: /dev/shm
      TMPDIR: /scratch
    shm_size: 2gb
    networks: [engine]
    volumes:
      - proxy-keys:/keys/proxy
      - scratch:/scratch

networks:
  proxy: {}
  engine: {internal: true}
  cryptod: {internal: true}
  storage: {internal: true}

# The keys are in volumes like the data, so that deleting or cleaning the clone loses neither.
volumes:
  proxy-keys:
  engine-keys:
  cryptod-keys:
  storage-keys:
  client-keys:
  data:
  scratch:
