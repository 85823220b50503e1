svm_rbf:
  stages: ${oc.select:model.baseline.stages,${model.stages}}
  estimator: {_target_: sklearn.svm.SVC, kernel: rbf, C: 1.0, gamma: scale}
