# @package _global_
defaults:
  - _common
  - override /split: within_subject
  - _self_

split: {folds: 2}
data:
  path: ${oc.env:EEGDL_TEST_DATA}/p300-spelling
  flashes: columns_rows
  read: {sfreq: 256, signal: [train, test], markers: [ch10, ch11]}
