# A Ray head with as many workers as you like. docs/clusters.md has more.
#
#   export RAY_AUTH_MODE=token RAY_AUTH_TOKEN=$(openssl rand -hex 32) USER_ID=$(id -u)
#   mkdir -p results
#   docker compose up --build --detach --scale worker=3
#   ray job submit --address http://127.0.0.1:8265 -- python /opt/aircomp/jobs/sweep_devices.py
x-node: &node
  build:
    context: .
    dockerfile: cluster/Dockerfile
    args:
      USER_ID: ${USER_ID:-1000}  # the owner of ./results
  init: true
  shm_size: 1gb
  environment:
    RAY_AUTH_MODE: token
    # Ray will not start without it. Were it demanded here, `docker compose down` would need it too.
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:-}
    RAY_USAGE_STATS_ENABLED: "0"
    RAY_USAGE_STATS_REPORT_URL: "off"
    RAY_grpc_client_keepalive_time_ms: "20000"
    RAY_grpc_client_keepalive_timeout_ms: "20000"
    AIRCOMP_RESULTS_DIR: /results
    AIRCOMP_RESULTS_MOUNT: ./results

services:
  head:
    <<: *node
    # It listens on all of the container's addresses, or the published port could not reach it.
    command: >-
      ray start --head --block --port=6379 --num-cpus=0 --dashboard-host=0.0.0.0
      --object-store-memory=268435456
    ports:
      - "127.0.0.1:8265:8265"  # whoever reaches this port with the token can run any code
    volumes:
      - ./results:/results

  worker:
    <<: *node
    command: >-
      ray start --block --address=head:6379 --num-cpus=${WORKER_CPUS:-1}
      --dashboard-agent-listen-port=0 --object-store-memory=268435456
    depends_on:
      - head
    restart: on-failure
