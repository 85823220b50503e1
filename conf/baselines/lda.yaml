lda:
  stages: ${oc.select:model.baseline.stages,${model.stages}}
  estimator: {_target_: sklearn.discriminant_analysis.LinearDiscriminantAnalysis, solver: lsqr, shrinkage: auto}
