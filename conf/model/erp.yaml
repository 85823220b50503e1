# Twenty features of each electrode's wave, the best of which go into one hidden layer.
name: erp
high: 15.0
channels: all # A list, or a set: frontal, central, parietal_temporal, occipital, left, right.
criterion: j5 # Or nda, nwfe.
n_features: 30
ridge: 1.0 # Keeps the selection from following chance correlations among few people.
svm_c: 0.03 # The C of the linear SVM that is run on these features.
stages:
  - {_target_: eegdl.nn.Pick, channels: "${model.channels}"}
  - {_target_: eegdl.nn.Butterworth, high: "${model.high}"}
  - {_target_: eegdl.nn.BaselineCorrect, tmin: -0.2, tmax: 0.0}
  - {_target_: eegdl.nn.ERPFeatures}
  - _target_: eegdl.nn.Select
    criterion: ${model.criterion}
    n_features: ${model.n_features}
    share: 0.85 # 17 of one electrode's 20.
    ridge: ${model.ridge}
  - {_target_: eegdl.nn.Standardize, clip: 4.0}
head: {_target_: eegdl.nn.MLP, hidden: [10], activation: tanh, dropout: 0.0}
