# The graph measures that separate the classes best, into a small MLP.
defaults:
  - _graphs
  - _self_

name: graphs_selected
selector: {_target_: eegdl.nn.Select, criterion: j5, n_features: 10, ridge: 1.0}
stages: ["${model.mains_filter}", "${model.connectivity}", "${model.measures}", "${model.selector}", "${model.scaler}"]
head: {_target_: eegdl.nn.MLP, hidden: [14, 8], activation: tanh, dropout: 0.3}
