# Ten random hold-outs, for data so few that one would say little.
defaults:
  - holdout
  - _self_

repeats: 10
