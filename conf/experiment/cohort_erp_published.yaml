# @package _global_
# The published protocol, 1,000 hold-outs of 60/10/30 trained 20 times each, but with selection inside each hold-out.
# audit=true shows what selecting first, as published, would give.
defaults:
  - cohort_erp
  - _self_

name: cohort_erp_published
split: {test: 0.3, validation: 0.1, repeats: 1000, seeds: 20}
model: {ridge: 1.0e-6, svm_c: 1.0}
