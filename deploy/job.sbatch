#!/bin/bash
# Runs a dmcl command in one Slurm job, with a worker for each task. See docs/cluster-job.md.
#
#     sbatch --ntasks 100 --time 2:00:00 deploy/job.sbatch survey 'parts/*.parquet' -o out --tables parquet
#
# DMCL_IMAGE names an Apptainer image. Without it, dmcl and dask must be on the PATH.
# DMCL_INTERFACE (such as ib0) chooses the network.
#SBATCH --job-name dmcl
#SBATCH --mem-per-cpu 3G
#SBATCH --signal B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode append
set -eu

inside=(${DMCL_IMAGE:+apptainer exec "$DMCL_IMAGE"})
scheduler_file=$PWD/scheduler-$SLURM_JOB_ID.json
both=(--scheduler-file "$scheduler_file" ${DMCL_INTERFACE:+--interface "$DMCL_INTERFACE"})
trap 'kill $(jobs -p) 2>/dev/null || true; rm -f "$scheduler_file"' EXIT

rm -f "$scheduler_file"
"${inside[@]}" dask scheduler "${both[@]}" --port 8786 --dashboard-address 127.0.0.1:8787 &
scheduler=$!
until [ -s "$scheduler_file" ]; do kill -0 $scheduler; sleep 1; done
echo "For the dashboard at http://localhost:8787: ssh -N -L 8787:127.0.0.1:8787 -J ${SLURM_SUBMIT_HOST:-LOGIN} $(hostname)"

srun "${inside[@]}" dask worker "${both[@]}" --nthreads 1 --memory-limit "${SLURM_MEM_PER_CPU}MiB" \
    --worker-port 9000:9499 --nanny-port 9500:9999 --no-dashboard --dashboard-address 127.0.0.1:0 &

# A run plans its tiles for the workers that it finds, so it waits for all of them.
"${inside[@]}" python3 -c 'import sys, distributed
distributed.Client(scheduler_file=sys.argv[1]).wait_for_workers(int(sys.argv[2]), 600)' "$scheduler_file" "$SLURM_NTASKS"

"${inside[@]}" dmcl "$@" --scheduler "$scheduler_file" &
client=$!
# Two minutes before the time limit, the run stops cleanly. The next job resumes it.
trap 'kill $client; wait $client || scontrol requeue "$SLURM_JOB_ID"; exit' USR1
wait $client
