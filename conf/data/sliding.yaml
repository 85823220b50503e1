# Windows at regular steps, labelled by their recording or, with data.events, by the annotation that they lie in.
defaults:
  - _common
  - _self_

length: 4.0
step: ${.length}
simulate:
  name: coupling
  subjects: 6
  seconds: 120.0
  strength: 0.9
  seed: 0
