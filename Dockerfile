FROM python:3.11-slim

ENV PIP_NO_CACHE_DIR=1 \
    PYTHONUNBUFFERED=1 \
    PTS_HOME=/data \
    NUMBA_CACHE_DIR=/var/cache/pts

# LightGBM needs OpenMP.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /src
# The default build of torch brings gigabytes of CUDA that this service never uses.
ARG TORCH_INDEX_URL=https://download.pytorch.org/whl/cpu
RUN pip install --no-deps --index-url "$TORCH_INDEX_URL" torch==2.13.0

COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
COPY pts_engine pts_engine
RUN pip install --constraint constraints.txt ".[postgres,s3,dask]" \
    && useradd --uid 10001 --create-home pts \
    && install -d -o pts /data /var/cache/pts

USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/health/live')"]
# This refuses to start without PTS_API_KEYS, and says how to make a key.
CMD ["pts", "serve", "--host", "0.0.0.0"]
