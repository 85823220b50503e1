# The seconds after each cue, in which a movement is imagined.
defaults:
  - events
  - override simulate: imagery
  - _self_

tmin: 0.5
tmax: 3.5
