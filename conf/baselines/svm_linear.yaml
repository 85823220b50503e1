svm_linear:
  stages: ${model.stages}
  estimator: {_target_: sklearn.svm.LinearSVC, C: 0.001}
