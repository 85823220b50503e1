# braindecode's EEGNet, with one optimiser in any experiment.
eegnet:
  recipe:
    - model=eegnet
    - optimizer=adamw
    - optimizer.lr=0.003
    - optimizer.weight_decay=0.01
    - trainer.refit=false
