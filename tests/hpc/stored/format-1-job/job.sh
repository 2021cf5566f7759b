#!/bin/bash
#SBATCH --job-name=feederplan-snapshots
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --output=slurm-%j.out
#SBATCH --open-mode=append

# Every job of this run carries on from the checkpoint, so Slurm may also requeue it.
cd -- @FOLDER@ || exit 1
job_number=${1:-1}
most_jobs=10

# The warning before the wall time reaches the ranks as a file, whatever the launcher does with signals.
export FEEDERPLAN_STOP_FILE="$PWD/.stop-$SLURM_JOB_ID"
rm -f -- "$FEEDERPLAN_STOP_FILE"
trap 'again=1; : > "$FEEDERPLAN_STOP_FILE"' USR1
trap 'again=1; kill -TERM "$run"' TERM

@MPIEXEC@ -n 2 @PYTHON@ -P -m feederplan resume . &
run=$!
again=1
while [ -n "$again" ]; do
    again=
    wait "$run"
    code=$?
done

# Records the ending. After a warning, and only if the run has advanced, it submits the next job.
@PYTHON@ -P -m hpc.slurm.chain "$code" "$job_number" "$most_jobs"
exit "$code"
