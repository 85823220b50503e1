# One window around each event.
defaults:
  - _common
  - simulate: speller
  - _self_

tmin: 0.0
tmax: 0.8
stimuli: null # With a target column, the markers that are stimuli. By default, all are.
flashes: null # A speller's markers: columns_rows, rows_columns or symbols on the usual grid, or such as {1:ABC,2:DEF}.
isolate: false # Drop windows that overlap another window of the positive class.
average: null # Average this many windows of a recording and class, or "all".
