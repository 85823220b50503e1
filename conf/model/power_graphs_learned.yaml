# Powers and phase-locking strengths in bands that are trained with the classifier.
name: power_graphs_learned
bands: [[4, 8], [8, 13], [13, 30]]
stages:
  - _target_: eegdl.nn.Branches
    branches:
      - - {_target_: eegdl.nn.FilterBank, bands: "${model.bands}", order: 2, learnable: true}
        - {_target_: eegdl.nn.Variance}
      - - {_target_: eegdl.nn.BandConnectivity, bands: "${model.bands}", measures: [plv], order: 2, learnable: true}
        - {_target_: eegdl.nn.GraphMeasures, measures: [mean_clustering, strength]}
  - {_target_: eegdl.nn.Standardize, clip: 4.0}
head: {_target_: eegdl.nn.MLP, hidden: [10], activation: tanh, dropout: 0.3}
