# @package _global_
# Each job of a grid as a task of one Slurm array. Set the rest as in hydra.launcher.partition=gpu.
defaults:
  - override /hydra/launcher: submitit_slurm

resume: true # A job that is pre-empted or runs out of time is queued again, and goes on.
hydra:
  launcher:
    name: eegdl
    submitit_folder: ${hydra.sweep.dir}/.submitit/%j
    timeout_min: 240
    max_num_timeout: 10
    nodes: ${trainer.num_nodes}
    tasks_per_node: 1 # With trainer=ddp on several nodes, set it to the GPUs of each.
    gpus_per_node: 1
    cpus_per_task: 4
    mem_gb: 16
    setup: [export SLURM_KILL_BAD_EXIT=1] # A task that dies ends the job. The others would wait for it.
