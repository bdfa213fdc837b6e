FROM python:3.11-slim-bookworm AS build
# `collector` serves both roles. A turbine's image needs none: --build-arg EXTRAS=
ARG EXTRAS=collector
WORKDIR /src
COPY pyproject.toml README.md ./
COPY edgecm edgecm
RUN python3 -m venv /opt/edgecm \
    && /opt/edgecm/bin/pip install --no-cache-dir --only-binary :all: ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 edgecm \
    && useradd --uid 10001 --gid edgecm --no-create-home --home-dir /var/lib/edgecm edgecm \
    && install -d -o edgecm -g edgecm /var/lib/edgecm
COPY --from=build /opt/edgecm /opt/edgecm
COPY deploy/healthcheck.py /opt/edgecm/healthcheck.py
ENV PATH=/opt/edgecm/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/edgecm/cache \
    EDGECM_DEFAULT_STATE_DIR=/var/lib/edgecm \
    EDGECM_DEFAULT_DB=/var/lib/edgecm/fleet.db \
    EDGECM_URL_FILE=/dev/shm/edgecm-url
USER 10001:10001
WORKDIR /var/lib/edgecm
VOLUME /var/lib/edgecm
EXPOSE 5570 9480 9481
HEALTHCHECK --interval=30s --timeout=10s --start-period=5m CMD ["python3", "/opt/edgecm/healthcheck.py"]
ENTRYPOINT ["edgecm"]
CMD ["run"]
