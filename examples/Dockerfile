# From the repository's root:
#   docker build -f examples/Dockerfile -t keygate .
#   docker run -p 127.0.0.1:8080:8080 -v keygate:/data keygate
# For your own rules and Redis, add: -v ./rules.toml:/data/rules.toml -e KEYGATE_REDIS=redis://host:6379

FROM rust:1-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock rules.toml ./
COPY src src
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates redis-server \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o nobody /data
COPY --from=build /source/target/release/keygate /usr/local/bin/
USER nobody
WORKDIR /data
ENV KEYGATE_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["keygate"]
