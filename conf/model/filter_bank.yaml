# Trained bands, each with spatial filters that start as common spatial patterns, and their log variances.
name: filter_bank
bands: [[8, 13], [13, 20], [20, 30]]
components: 4
sfreq: 80.0
stages:
  - {_target_: eegdl.nn.Resample, sfreq: "${model.sfreq}"}
  - {_target_: eegdl.nn.FilterBank, bands: "${model.bands}", order: 2, learnable: true}
  - {_target_: eegdl.nn.CSP, components: "${model.components}", learnable: true}
  - {_target_: eegdl.nn.Variance}
head: {_target_: eegdl.nn.Discriminant, shrinkage: 0.5, dropout: 0.0}
