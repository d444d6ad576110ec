#!/usr/bin/env bash
# Ray on a Slurm allocation, with a token. Submit it again to go on with the same run.
#   sbatch deploy/slurm.sbatch RUN_DIR experiment.yaml method.order=arrival [key=value ...]
# With method.order=arrival, every CPU of the allocation gets its next call as soon as it is free.
# RUN_DIR and the Python environment must be on storage that the nodes share.
#SBATCH --job-name=sasim
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
set -euo pipefail
run_dir=${1:?usage: sbatch slurm.sbatch RUN_DIR experiment.yaml [key=value ...]}
shift

RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
address="$(hostname):$((20000 + SLURM_JOB_ID % 10000))"
node=(ray start --block --num-cpus "$SLURM_CPUS_PER_TASK")

# Without this file a Ray head asks the clouds' metadata addresses where it is.
[ -e ~/ray_bootstrap_config.yaml ] || echo '{}' >~/ray_bootstrap_config.yaml
logs=${SLURM_SUBMIT_DIR:-.}/slurm-$SLURM_JOB_ID-ray.log
"${node[@]}" --head --port "${address##*:}" --include-dashboard false >>"$logs" 2>&1 &
nodes=($!)
trap 'kill "${nodes[@]}" 2>/dev/null || true' EXIT
until ray health-check --address "$address" >/dev/null 2>&1; do
  kill -0 "${nodes[0]}" 2>/dev/null || { cat "$logs" >&2; exit 1; }
  sleep 2
done
if [ "$SLURM_JOB_NUM_NODES" -gt 1 ]; then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes "$others" --ntasks "$others" --exclude "$SLURMD_NODENAME" \
    --cpus-per-task "$SLURM_CPUS_PER_TASK" \
    "${node[@]}" --address "$address" >>"$logs" 2>&1 &
  nodes+=($!)
fi

settings=(ray.address="$address")
ends_at=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %e) || ends_at=
if [ -n "$ends_at" ] && end=$(date +%s -d "$ends_at" 2>/dev/null); then
  # A tenth of the time, from half a minute to ten, is kept for closing the logs.
  left=$((end - $(date +%s)))
  margin=$((left / 10 < 30 ? 30 : left / 10 > 600 ? 600 : left / 10))
  SASIM_SECONDS=${SASIM_SECONDS:-$((left > margin ? left - margin : 1))}
elif [ -z "${SASIM_SECONDS:-}" ]; then
  echo "squeue gave no end for this job, so the run has no time limit. SASIM_SECONDS sets one." >&2
fi
settings+=(stop.seconds="${SASIM_SECONDS:-null}")

if [ -e "$run_dir/config.yaml" ] || [ -e "$run_dir/sweep.json" ]; then
  sasim resume "$run_dir" "${settings[@]}" &
else
  sasim run "$@" run_dir="$run_dir" "${settings[@]}" &
fi
run=$!
# After scancel, Slurm kills what is left once this script ends. So it waits for the result.
trap 'kill -TERM "$run" 2>/dev/null || true' TERM INT
code=0
while kill -0 "$run" 2>/dev/null; do wait "$run" && code=0 || code=$?; done
exit "$code"
