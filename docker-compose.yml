# askd scaled out. Put the three secrets below, and any provider keys, in a .env file beside this one:
#
#   docker compose up --build --scale worker=3

x-askd: &askd
  build: .
  restart: unless-stopped
  env_file:
    - path: .env
      required: false
  environment:
    DATABASE_URL: postgres://askd:${POSTGRES_PASSWORD:?set it to letters and digits}@postgres/askd
    REDIS_URL: redis://redis
    ASKD_ADMIN_KEY: ${ASKD_ADMIN_KEY:?set it to the output of openssl rand -hex 32}
    ASKD_SECRET_KEY: ${ASKD_SECRET_KEY:?set it to the output of openssl rand -hex 32}
    ASKD_HOST: 0.0.0.0
    PORT: 3000
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_healthy
  healthcheck:
    test: [CMD, curl, --fail, --silent, --output, /dev/null, "http://127.0.0.1:3000/readyz"]
    interval: 10s
    timeout: 5s
    start_period: 30s
  # ASKD_DRAIN_SECONDS, and time to hand back what is left.
  stop_grace_period: 35s
  ulimits:
    nofile: 65536

services:
  api:
    <<: *askd
    command: api
    ports:
      - "127.0.0.1:${PORT:-3000}:3000"

  worker:
    <<: *askd
    command: worker

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: askd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to letters and digits}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, askd]
      interval: 5s

  redis:
    image: redis:7
    restart: unless-stopped
    # Nothing in Redis needs to survive a restart.
    command: [redis-server, --save, "", --maxmemory-policy, noeviction]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

volumes:
  postgres:
