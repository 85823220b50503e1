# @package _global_
defaults:
  - _common
  - override /split: by_subject
  - _self_

split: {folds: 5}
data:
  path: ${oc.env:EEGDL_TEST_DATA}/erp-n170
  tmax: 0.796875
