pearson:
  stages: ${model.stages}
  estimator: {_target_: eegdl.baselines.PearsonClassifier}
