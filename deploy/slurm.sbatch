#!/usr/bin/env bash
# Ray on a Slurm allocation, with a token. Submit it again to go on with the same run.
#   sbatch deploy/slurm.sbatch RUN_DIR experiment.yaml [key=value ...]
# RUN_DIR and the Python environment must be on storage that the nodes share.
#SBATCH --job-name=sasim
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
set -euo pipefail
run_dir=${1:?usage: sbatch slurm.sbatch RUN_DIR experiment.yaml [key=value ...]}
shift
# Ten minutes short of --time, for Ray to start and the logs to be closed.
seconds=${SASIM_SECONDS:-13800}

RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
address="$(hostname):$((20000 + SLURM_JOB_ID % 10000))"
node=(ray start --block --num-cpus "$SLURM_CPUS_PER_TASK")

# Without this file a Ray head asks the clouds' metadata addresses where it is.
[ -e ~/ray_bootstrap_config.yaml ] || echo '{}' >~/ray_bootstrap_config.yaml
"${node[@]}" --head --port "${address##*:}" --include-dashboard false &
head=$!
trap 'kill "$head" 2>/dev/null' EXIT
until ray health-check --address "$address" >/dev/null 2>&1; do
  kill -0 "$head"
  sleep 2
done
if [ "$SLURM_JOB_NUM_NODES" -gt 1 ]; then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes "$others" --ntasks "$others" --exclude "$SLURMD_NODENAME" "${node[@]}" --address "$address" &
fi

if [ -e "$run_dir/config.yaml" ] || [ -e "$run_dir/sweep.json" ]; then
  sasim resume "$run_dir" ray.address="$address" stop.seconds="$seconds"
else
  sasim run "$@" run_dir="$run_dir" ray.address="$address" stop.seconds="$seconds"
fi
