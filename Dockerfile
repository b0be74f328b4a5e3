# Any Debian-based image with Python 3.11 or newer, pip and venv.
ARG BASE=python:3.13-slim

FROM ${BASE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY gateway gateway
RUN python -m venv --without-pip /opt/gateway \
    && python -m pip --python /opt/gateway/bin/python install --no-cache-dir --constraint constraints.txt .

FROM ${BASE}
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /data --shell /usr/sbin/nologin gateway \
    && install --directory --owner gateway --group gateway /data
COPY --from=build /opt/gateway /opt/gateway
# /dev/shm can be written even when the root file system is read-only.
ENV PATH=/opt/gateway/bin:$PATH \
    GATEWAY_DATA_DIR=/data \
    GATEWAY_HEALTH_SOCKET=/dev/shm/gateway-health
USER 10001:10001
WORKDIR /data
VOLUME /data
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["gateway", "health"]
ENTRYPOINT ["gateway"]
CMD ["run", "/config/site.yaml"]
