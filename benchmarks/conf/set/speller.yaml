# @package _global_
defaults:
  - _common
  - override /split: within_subject
  - _self_

data:
  path: ${oc.env:EEGDL_TEST_DATA}/p300-speller
  events: {1: target, -1: nontarget}
