# @package _global_
defaults:
  - _common
  - override /split: by_subject
  - _self_

data:
  path: ${oc.env:EEGDL_TEST_DATA}/p300-guess-the-number
# These responses are slow, so the peers get about the decoder's own band.
baselines:
  xdawn: {stages: "${baselines.toeplitz.stages}"}
  lda: {stages: "${baselines.toeplitz.stages}"}
  toeplitz:
    stages:
      - {_target_: eegdl.nn.Butterworth, low: 0.25, high: 15.0, order: 2}
      - {_target_: eegdl.nn.Resample, sfreq: 50.0}
      - {_target_: eegdl.nn.Crop}
  eegnet:
    recipe: [model=eegnet, model.low=0.25, model.high=15, optimizer.lr=0.003, optimizer.weight_decay=0.01, trainer.refit=false]
