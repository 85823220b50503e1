# Windows that slide through each whole recording. Each has the class of the annotation at its middle.
defaults:
  - sliding
  - override simulate: control
  - _self_

length: 2.0
step: 0.25
margin: 0.25
idle: rest # The class that commands nothing, and that of the time between annotations.
cue_length: 4.0 # The seconds for which a marker with no duration holds.
