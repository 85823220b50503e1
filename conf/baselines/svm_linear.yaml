svm_linear:
  stages: ${oc.select:model.baseline.stages,${model.stages}}
  estimator: {_target_: sklearn.svm.LinearSVC, C: "${oc.select:model.svm_c,0.001}"}
