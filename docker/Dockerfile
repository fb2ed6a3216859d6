# Build from the repository's root: docker build -f docker/Dockerfile -t warehouse-twin .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY config config
COPY plc_emulators plc_emulators
COPY twin twin
# The versions are pinned in constraints.txt.
# hadolint ignore=DL3013
RUN python -m venv /opt/twin \
    && /opt/twin/bin/pip install --no-cache-dir --constraint constraints.txt ".[cluster]"

FROM python:3.11-slim-bookworm
RUN useradd --create-home --uid 10001 twin && install --directory --owner twin /data
COPY --from=build /opt/twin /opt/twin
ENV PATH=/opt/twin/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/home/twin/.cache/numba
USER 10001
WORKDIR /data
CMD ["twin", "--help"]
