FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked --bin askd --features oracle

FROM debian:bookworm-slim
# curl is for the health checks.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --home-dir /data --create-home askd
COPY --from=build /src/target/release/askd /usr/local/bin/askd
# Kubernetes can tell that a user is not root only by its number.
USER 10001
ENV ASKD_HOST=0.0.0.0 PORT=3000 ASKD_METRICS_PORT=3000 ASKD_DATA_DIR=/data
EXPOSE 3000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD curl --fail --silent --output /dev/null "http://127.0.0.1:$PORT/readyz"
ENTRYPOINT ["askd"]
CMD ["serve"]
