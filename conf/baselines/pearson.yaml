pearson:
  stages: ${oc.select:model.baseline.stages,${model.stages}}
  estimator: {_target_: eegdl.baselines.PearsonClassifier}
