svm_linear:
  stages: ${model.stages}
  estimator: {_target_: sklearn.svm.LinearSVC, C: "${oc.select:model.svm_c,0.001}"}
