# PostgreSQL, the API and a worker on one machine. docs/operations.md says how to start it.
name: pts

x-pts: &pts
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 40s
  volumes:
    - files:/data
    - compiled:/var/cache/pts
  depends_on:
    database:
      condition: service_healthy

x-database: &database
  PTS_DATABASE_URL: postgresql://pts@database/pts
  PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: pts
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=pts]
      interval: 2s
      retries: 30

  api:
    <<: *pts
    command: [pts, serve, --host, 0.0.0.0, --no-worker]
    environment:
      <<: *database
      PTS_API_KEYS: ${PTS_API_KEYS:?set it in .env, as admin:KEY}
      # A proxy on the host or in a container reaches the API from an address of Docker's networks.
      PTS_TRUSTED_PROXIES: ${PTS_TRUSTED_PROXIES:-172.16.0.0/12,192.168.0.0/16}
    ports:
      - 127.0.0.1:8000:8000

  worker:
    <<: *pts
    command: [pts, worker]
    environment: *database
    healthcheck:
      disable: true

volumes:
  database:
  files:
  compiled:
