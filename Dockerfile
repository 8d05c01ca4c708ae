# One image for the services, the command line and the Ray nodes.
FROM python:3.11 AS build
ENV PIP_NO_CACHE_DIR=1
WORKDIR /source
COPY requirements requirements
RUN pip install -c requirements/pins.txt -r requirements/build.txt
COPY . .
# KubeRay's health checks and Ray's client server need ray[default,client].
RUN pip wheel -c requirements/pins.txt --no-build-isolation --wheel-dir /wheels \
    ".[postgres,ray,tracing]" "ray[default,client]"

FROM python:3.11-slim
# KubeRay's probes call wget. Debian keeps only its latest version, so a pin would soon fail.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /tmp --no-create-home volsmith \
    && install -d -o volsmith -g volsmith /data
# Not in a virtual environment: KubeRay starts Ray from a login shell, which resets PATH.
# A read-only root can't cache bytecode, and the base image has none for the standard library.
RUN --mount=type=bind,from=build,source=/wheels,target=/wheels \
    pip install --no-cache-dir --no-index --no-deps --compile /wheels/*.whl \
    && python -m compileall -q -x 'site-packages|/tests?/' /usr/local/lib/python3.11

# Work is spread over processes, so a pool of BLAS threads in each would only contend.
ENV VOLSMITH_HOST=0.0.0.0 \
    OPENBLAS_NUM_THREADS=1 \
    RAY_USAGE_STATS_ENABLED=0
USER 10001:10001
WORKDIR /data
EXPOSE 50051
CMD ["volsmith-server", "all"]
