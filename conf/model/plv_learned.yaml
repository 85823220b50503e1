# The phase-locking value of every pair of channels in trained bands, into a small MLP.
# There is no scaler: one fitted to the starting bands would hold them back, and PLV already lies between 0 and 1.
name: plv_learned
bands: [[8, 30]]
learnable: true
stages:
  - {_target_: eegdl.nn.BandConnectivity, bands: "${model.bands}", measures: [plv], learnable: "${model.learnable}"}
  - {_target_: eegdl.nn.Edges}
head: {_target_: eegdl.nn.MLP, hidden: [16], activation: elu, dropout: 0.1}
