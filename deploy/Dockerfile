# From the root of the checkout: docker build -f deploy/Dockerfile -t sasim:0.1.0 .
ARG BASE=python:3.11-slim
FROM $BASE

# KubeRay's probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY sasim /src/sasim
COPY hydra_plugins /src/hydra_plugins
COPY conf /src/conf
# The manifests' rayVersion must match this.
RUN pip install --no-cache-dir "ray[default]==2.61.0" /src && rm -rf /src

RUN useradd --create-home --uid 1000 ray && install -d -o ray /runs
USER 1000
WORKDIR /home/ray
# With this file a Ray head does not ask the clouds' metadata addresses where it is.
RUN echo '{}' > ray_bootstrap_config.yaml
# With this mode set, `ray start` refuses to run without a token.
ENV RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 SASIM_RUNS=/runs
