# @package _global_
# Every filter, selector and set of electrodes, for each classifier.
defaults:
  - cohort_erp
  - _self_

name: cohort_erp_grid
split: {repeats: 20}
grid:
  Butterworth: {high: [15, 35]}
  Select: {criterion: [j5, nda, nwfe]}
  Pick:
    channels: [all, frontal, central, parietal_temporal, occipital, left, right,
               Fp1, Fp2, F7, F3, Fz, F4, F8, C3, Cz, C4, P7, P3, Pz, P4, P8, O1, O2]
