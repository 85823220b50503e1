#!/usr/bin/env bash
# Starts a Slurm of one node on loopback, in a temporary folder, and runs through it a grid, a data-parallel job and sweep,
# and a job that is pre-empted and requeued.
# It needs root, Debian's slurm-wlm and munge, and eegdl with its cluster extra on the PATH.
set -euo pipefail

work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
daemons=()
trap 'scancel --user=root 2>/dev/null; kill "${daemons[@]}" 2>/dev/null; wait; echo "The logs and runs are in $work."' EXIT

export SLURM_CONF=$work/slurm.conf
cat >slurm.conf <<END
ClusterName=eegdl
SlurmctldHost=$(hostname -s)(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort=26817
SlurmdPort=26818
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=10
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=8192
PartitionName=all Nodes=ALL Default=YES
END
echo CgroupPlugin=cgroup/v1 >cgroup.conf
mkdir state spool
mungekey --create --keyfile=munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munged.pid" --seed-file="$work/munged.seed" >munged.log 2>&1 &
daemons+=($!)
sleep 1
slurmctld -D >slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D >slurmd.log 2>&1 &
daemons+=($!)
timeout 60 bash -c 'until sinfo --noheader --format=%T | grep -qx idle; do sleep 1; done'

# This Slurm keeps no accounts, of which submitit warns a few times.
small=(data.simulate.subjects=2 data.simulate.text=HI split=by_subject baselines=lda logger=csv)
launcher=(launcher=slurm hydra.launcher.gpus_per_node=null hydra.launcher.cpus_per_task=1 hydra.launcher.mem_gb=3)
eegdl train "${launcher[@]}" seed=0,1 "${small[@]}" output_dir=grid
srun --ntasks=2 --kill-on-bad-exit eegdl train trainer=ddp_cpu "${small[@]}" output_dir=ddp
srun --ntasks=2 --kill-on-bad-exit eegdl sweep trainer=ddp_cpu "${small[@]}" data.simulate.subjects=4 model=mlp \
  trainer.max_epochs=2 sweep.trials=3 sweep.workers=2 output_dir=sweep
ls grid/0/metrics.json grid/1/metrics.json ddp/metrics.json sweep/metrics.json

# Slurm pre-empts a job with SIGTERM and then with the signal on which submitit requeues it. Here they come in a fit.
long=("${small[@]}" model=mlp trainer.max_epochs=200 trainer.patience=200 trainer.checkpoint_seconds=0 workers=1)
eegdl train "${launcher[@]}" "${long[@]}" output_dir=requeued &
submitter=$!
timeout 300 bash -c 'until ls requeued/0/progress/fold-1-*/*.state >/dev/null 2>&1; do sleep 0.2; done'
job=$(squeue --noheader --format=%i)
scancel --signal=TERM "$job"
sleep 1
scancel --signal=USR2 "$job"
wait "$submitter"
grep "done earlier" "checkpoints/.hydra/.submitit/$job"/*_log.out
eegdl train "${long[@]}" output_dir=unbroken
cmp requeued/0/predictions.csv unbroken/predictions.csv
echo "The requeued job gave the predictions of an unbroken run."
