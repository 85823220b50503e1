nu_svm:
  stages: ${oc.select:model.baseline.stages,${model.stages}}
  estimator: {_target_: sklearn.svm.NuSVC, kernel: rbf, nu: 0.1, gamma: scale}
