# A Ray cluster on your own machines. Each needs ssh access by key, rsync, and the same Python (3.11 to 3.14) with venv.
# Fill in the three values marked EDIT, and run from the repository's root (docs/clusters.md has more):
#
#   RAY_UP_enable_autoscaler_v2=0 ray up -y cluster/machines.yaml
#   ray submit cluster/machines.yaml jobs/sweep_devices.py
#   ray rsync-down cluster/machines.yaml '~/results/devices/' ./devices
#   ray down -y cluster/machines.yaml
cluster_name: aircomp

provider:
  type: local
  head_ip: HEAD_ADDRESS  # EDIT
  worker_ips: []  # EDIT: the other machines' addresses

auth:
  ssh_user: USER_NAME  # EDIT
  # ssh_private_key: ~/.ssh/id_ed25519  # needed if there are other machines: the head logs in to them

# The package goes from this checkout to every machine, so that all have the same version.
file_mounts:
  ~/aircomp-source/aircomp: ./aircomp
  ~/aircomp-source/pyproject.toml: ./pyproject.toml
  ~/aircomp-source/README.md: ./README.md
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - test -x ~/aircomp-env/bin/pip || python3 -m venv ~/aircomp-env
  - rm -rf ~/aircomp-source/build && ~/aircomp-env/bin/pip install --quiet ~/aircomp-source
  # `ray submit` runs whichever python it finds after reading ~/.bashrc.
  - grep -qs aircomp-env ~/.bashrc || echo 'export PATH=~/aircomp-env/bin:$PATH' >> ~/.bashrc

# `ray up` gives every machine the cluster's token. The keep-alives let Ray give up on a frozen machine.
head_start_ray_commands:
  - ray stop
  - >-
    RAY_grpc_client_keepalive_time_ms=20000 RAY_grpc_client_keepalive_timeout_ms=20000
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - >-
    RAY_grpc_client_keepalive_time_ms=20000 RAY_grpc_client_keepalive_timeout_ms=20000
    ray start --address=$RAY_HEAD_IP:6379
