# Measures of the graphs of phase locking and envelope correlation in five bands, into a small MLP.
defaults:
  - _graphs
  - _self_

name: graphs
stages: ["${model.mains_filter}", "${model.connectivity}", "${model.measures}", "${model.scaler}"]
head: {_target_: eegdl.nn.MLP, hidden: [14, 8], activation: tanh, dropout: 0.3}
