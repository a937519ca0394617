# Built from the project's root: docker build -f deploy/Dockerfile .
FROM python:3.11.14-slim-bookworm AS build
# For the packages that have no wheel on this processor.
RUN apt-get update && apt-get install -y --no-install-recommends build-essential
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY slopewatch /source/slopewatch
COPY systemd /source/systemd
RUN python -m venv /opt/slopewatch \
    && /opt/slopewatch/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11.14-slim-bookworm
COPY --from=build /opt/slopewatch /opt/slopewatch
RUN useradd --uid 1000 --create-home slopewatch \
    && install -d -o slopewatch /data /provisioning
ENV PATH=/opt/slopewatch/bin:$PATH \
    NUMBA_CACHE_DIR=/data/cache/numba \
    MPLCONFIGDIR=/data/cache/matplotlib
USER slopewatch
WORKDIR /data
EXPOSE 8750
HEALTHCHECK --interval=60s --start-period=120s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8750/healthz', timeout=10)"]
ENTRYPOINT ["slopewatch"]
CMD ["run", "/config/slopewatch.yaml"]
