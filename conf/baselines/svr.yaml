svr:
  stages: ${oc.select:model.baseline.stages,${model.stages}}
  estimator: {_target_: sklearn.svm.SVR, kernel: rbf}
