# Windows at regular steps, labelled by their recording or, with data.events, by the annotation that they lie in.
defaults:
  - _common
  - simulate: coupling
  - _self_

length: 4.0
step: ${.length}
