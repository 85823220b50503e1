# Sliding windows on each patient's timeline, labelled by where they lie between seizures. Times are in seconds.
defaults:
  - sliding
  - override simulate: patient
  - _self_

length: 60.0
margin: 2.0
seizures:
  task: prediction # Or detection, or all five periods.
  preictal: 3600.0
  horizon: 300.0 # Between the pre-ictal period and the onset: the least warning that is of use.
  postictal: 1800.0
  lead: 14400.0 # Only seizures after this long without one are predicted.
  buffer: 0.0 # Time before the pre-ictal period that is not counted as inter-ictal.
  file: null # A list of seizures. By default, one that lies beside the recordings.
  markers: null # The annotations of seizures. By default, those that say seizure, sz or ictal.
