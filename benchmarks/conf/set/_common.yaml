# @package _global_
# What the sets of the accuracy table share. EEGDL_TEST_DATA names the folder that holds them.
baselines:
  xdawn:
    stages:
      - {_target_: eegdl.nn.Butterworth, low: 1.0, high: 24.0}
      - {_target_: eegdl.nn.Resample, sfreq: 128.0}
      - {_target_: eegdl.nn.Crop}
  toeplitz:
    stages:
      - {_target_: eegdl.nn.Butterworth, low: 1.0, high: 24.0}
      - {_target_: eegdl.nn.Resample, sfreq: 50.0}
      - {_target_: eegdl.nn.Crop}
    flatten: false
    estimator: {_target_: benchmarks.peers.Toeplitz}
final: false
relevance: 0
