FROM golang:1.26-bookworm AS build
# go.mod may ask for a later patch release than a cached image has.
ENV GOTOOLCHAIN=auto
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN make install DESTDIR=/out
RUN install -m 755 packaging/container/* /out/usr/local/bin

FROM debian:bookworm-slim
# PostgreSQL is for the proxy's sidecar and for storage, whose data needs this major version.
# curl is for health checks.
RUN export DEBIAN_FRONTEND=noninteractive \
    && apt-get update \
    && apt-get install -y --no-install-recommends postgresql-common \
    && echo 'create_main_cluster = false' >>/etc/postgresql-common/createcluster.conf \
    && apt-get install -y --no-install-recommends postgresql-15 curl \
    && rm -rf /var/lib/apt/lists/* /etc/ssl/private/ssl-cert-snakeoil.key
RUN groupadd --gid 10001 blindrank && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /tmp blindrank
# A new volume takes the owner and mode of the directory that it is mounted on.
RUN install -d -o 10001 -g 10001 -m 700 /data /scratch /keys/proxy /keys/engine /keys/cryptod /keys/storage /keys/client
COPY --from=build /out/usr/local /usr/local
ENV PATH=/usr/lib/postgresql/15/bin:$PATH LANG=C.UTF-8
USER 10001:10001
CMD ["blindrank", "--help"]
