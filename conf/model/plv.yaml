# The phase-locking value of every pair of channels in each band, into a small MLP.
name: plv
bands: [[4, 8], [8, 13], [13, 30]]
stages:
  - {_target_: eegdl.nn.BandConnectivity, bands: "${model.bands}", measures: [plv]}
  - {_target_: eegdl.nn.Edges}
  - {_target_: eegdl.nn.Standardize}
head: {_target_: eegdl.nn.MLP, hidden: [16], activation: elu, dropout: 0.1}
