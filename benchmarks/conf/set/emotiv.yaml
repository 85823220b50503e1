# @package _global_
defaults:
  - _common
  - override /split: by_recording
  - _self_

data:
  path: ${oc.env:EEGDL_TEST_DATA}/p300-emotiv
  events: {1: target, 2: nontarget}
