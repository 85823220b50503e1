# Sources with trained spatial filters and trained bands, the course of their log power, and a linear head.
name: rhythm_net
bands: [[7, 10], [9, 12], [11, 14], [13, 18], [16, 22], [20, 26], [24, 32]]
components: 4
sfreq: 80.0
segments: 2
learnable: true
stages:
  - {_target_: eegdl.nn.Resample, sfreq: "${model.sfreq}"}
  - {_target_: eegdl.nn.Augment, shift: 0.15, drop: 0.0}
  - {_target_: eegdl.nn.Rhythms, bands: "${model.bands}", components: "${model.components}", learnable: "${model.learnable}"}
  - {_target_: eegdl.nn.Variance, segments: "${model.segments}"}
head: {_target_: eegdl.nn.Discriminant, shrinkage: 0.75, dropout: 0.2}
max_epochs: 15 # The stages and the head start from closed forms.
