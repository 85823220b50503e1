# One network for each graph measure.
defaults:
  - _graphs
  - _self_

name: graphs_ensemble
stages: ["${model.mains_filter}", "${model.connectivity}", "${model.measures}", "${model.scaler}"]
head:
  _target_: eegdl.nn.Ensemble
  head: {_target_: eegdl.nn.MLP, hidden: [8], activation: tanh, dropout: 0.0}
  members: ${model.measures.measures}
