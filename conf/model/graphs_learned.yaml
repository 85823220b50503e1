# Measures of phase-locking graphs whose bands and threshold are trained with the MLP.
defaults:
  - _graphs
  - _self_

name: graphs_learned
connectivity: {bands: [[4, 10], [10, 30]], measures: [plv], order: 2, surrogates: null, learnable: true}
threshold: {_target_: eegdl.nn.Threshold, threshold: 0.1, softness: 0.05, learnable: true}
measures: {measures: [mean_clustering, strength]}
stages: ["${model.mains_filter}", "${model.connectivity}", "${model.threshold}", "${model.measures}", "${model.scaler}"]
head: {_target_: eegdl.nn.MLP, hidden: [8], activation: tanh, dropout: 0.0}
