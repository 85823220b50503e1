# For any electrodes: filters that are functions of the place on the scalp, the course of their log power, a linear head.
name: scalp_net
sites: [C3, C4, CP3, CP4, FC3, FC4, C5, C6]
bands: [[7, 10], [9, 12], [11, 14], [13, 18], [16, 22], [20, 26], [24, 32]]
sfreq: 80.0
segments: 3
stages:
  - {_target_: eegdl.nn.Resample, sfreq: "${model.sfreq}"}
  - {_target_: eegdl.nn.RandomChannels, fewest: 3, aligned: "${align}"}
  - {_target_: eegdl.nn.ScalpFilters, sites: "${model.sites}", bands: "${model.bands}"}
  - {_target_: eegdl.nn.Variance, segments: "${model.segments}"}
head: {_target_: eegdl.nn.Discriminant, shrinkage: 0.6, dropout: 0.2, worth: 600}
max_epochs: 15
