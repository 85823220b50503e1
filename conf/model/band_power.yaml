# The logarithm of each channel's power in the classic bands, into logistic regression.
name: band_power
bands: [[1, 4], [4, 8], [8, 13], [13, 30], [30, 45]]
stages:
  - {_target_: eegdl.nn.BandPower, bands: "${model.bands}"}
  - {_target_: eegdl.nn.Standardize, robust: true, clip: 4.0}
head: {_target_: eegdl.nn.MLP, hidden: [], activation: elu, dropout: 0.3}
