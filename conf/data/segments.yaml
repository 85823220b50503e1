# Each person's successive segments. data.label names their group.
defaults:
  - sliding
  - override simulate: resting
  - _self_

length: 2.0
margin: 1.0
