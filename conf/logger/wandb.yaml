name: wandb
mode: offline # online needs `wandb login`.
project: eegdl
entity: null
group: null
