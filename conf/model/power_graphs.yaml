# Band powers and measures of the phase-locking graphs, the best of which go into one hidden layer.
name: power_graphs
bands: [[1, 4], [4, 8], [8, 13], [13, 30], [30, 45]]
channels: all # A list, or a set: frontal, central, parietal_temporal, occipital, left, right.
criterion: j5 # Or nda, nwfe.
n_features: 100
ridge: 1.0
svm_c: 0.003 # The C of the linear SVM that is run on these features.
stages:
  - {_target_: eegdl.nn.Pick, channels: "${model.channels}"}
  - _target_: eegdl.nn.Branches
    branches:
      - - {_target_: eegdl.nn.BandPower, bands: "${model.bands}"}
      - - {_target_: eegdl.nn.BandConnectivity, bands: "${model.bands}", measures: [plv]}
        - {_target_: eegdl.nn.GraphMeasures, measures: [path_length, mean_clustering, strength]}
  - {_target_: eegdl.nn.Select, criterion: "${model.criterion}", n_features: "${model.n_features}", ridge: "${model.ridge}"}
  - {_target_: eegdl.nn.Standardize, clip: 4.0}
head: {_target_: eegdl.nn.MLP, hidden: [10], activation: tanh, dropout: 0.3}
