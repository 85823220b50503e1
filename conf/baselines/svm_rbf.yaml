svm_rbf:
  stages: ${model.stages}
  estimator: {_target_: sklearn.svm.SVC, kernel: rbf, C: 1.0, gamma: scale}
