# Build from the repository's root: docker build -f cluster/Dockerfile -t aircomp .
FROM python:3.11-slim

# `ray job stop` and Ray's own clean-up call ps, and KubeRay's health probes may call wget.
RUN apt-get update && apt-get install -y --no-install-recommends procps wget && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/aircomp
COPY pyproject.toml README.md ./
COPY aircomp aircomp
RUN pip install --no-cache-dir . && rm -rf aircomp build ./*.egg-info
COPY jobs jobs

# Whoever can submit a job can run any code, so that is not done as root. USER_ID must be able to write the results.
ARG USER_ID=1000
RUN useradd --create-home --non-unique --uid "$USER_ID" aircomp && install -d -o aircomp /results /opt/aircomp/cache
USER $USER_ID

# Compiled now for the builder's processor. A container on another kind compiles once more.
ENV HOME=/home/aircomp AIRCOMP_CACHE_DIR=/opt/aircomp/cache
RUN python -c "import aircomp; [aircomp.solve([[1, 2]], problem=name) for name in (None, 'power-control', 'learning-bound')]"

CMD ["aircomp", "--help"]
