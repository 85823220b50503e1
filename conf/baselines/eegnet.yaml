# braindecode's EEGNet. The default weight decay suits a head on few features, and would hold a network back.
eegnet:
  recipe:
    - model=eegnet
    - optimizer=adamw
    - optimizer.lr=0.003
    - optimizer.weight_decay=0.01
    - trainer.refit=false
