#!/usr/bin/env bash
# Starts Ray on the allocation, runs one script on it, and ends. With aircomp's environment active:
#
#   sbatch cluster/slurm.sbatch jobs/sweep_devices.py --realizations 5000
#
# If the time runs out, submit the same line again: the run resumes.
#SBATCH --job-name=aircomp
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=01:00:00
set -euo pipefail
: "${1:?name the script to run, such as jobs/sweep_devices.py}"

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=off
export RAY_grpc_client_keepalive_time_ms=20000 RAY_grpc_client_keepalive_timeout_ms=20000
export RAY_TMPDIR=/tmp/ray-$SLURM_JOB_ID  # Slurm's own is often too long for a socket's path

# Another job on these machines may hold Ray's usual ports, so the head takes free ones and the rest take any.
read -r port client_port < <(python -c '
import socket
print(*[server.getsockname()[1] for server in [socket.create_server(("", 0)) for _ in range(2)]])')
head=$SLURMD_NODENAME
address=$head:$port
# Ray would count all of a machine's CPUs, not only those allocated.
node=(ray start --block --num-cpus="$SLURM_CPUS_PER_TASK")
node+=(--dashboard-agent-listen-port=0 --min-worker-port=0 --max-worker-port=0)
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT

"${node[@]}" --head --port="$port" --ray-client-server-port="$client_port" --include-dashboard=false &
timeout 120 bash -c 'until ray health-check --address "$0" 2>/dev/null; do sleep 2; done' "$address"
if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes="$others" --ntasks="$others" --cpus-per-task="$SLURM_CPUS_PER_TASK" --exclude="$head" \
    "${node[@]}" --address="$address" &
fi

# --workers and --actors are checked against the machines that are up, so wait for all of them.
python - "$address" "$SLURM_JOB_NUM_NODES" <<'PYTHON'
import sys, time, ray

ray.init(sys.argv[1], logging_level="ERROR")
wanted, deadline, said = int(sys.argv[2]), time.monotonic() + 300, None
while (count := sum(node["Alive"] for node in ray.nodes())) < wanted and time.monotonic() < deadline:
    if count != said:
        print(f"Waiting up to five minutes for the other machines: {(said := count)} of {wanted} are up.", flush=True)
    time.sleep(1)
if count < wanted:
    print(f"Only {count} of {wanted} machines are up. The others get work if they join later.", file=sys.stderr)
PYTHON

RAY_ADDRESS=$address python "$@"
