# The seconds after each cue in which the response to a flicker has settled.
defaults:
  - events
  - override simulate: flicker
  - _self_

tmin: 2.0
tmax: 4.0
flickers: true # Markers such as 13, 17Hz and rest are their own classes, and need no data.events.
