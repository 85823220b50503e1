ridge:
  stages: ${oc.select:model.baseline.stages,${model.stages}}
  estimator: {_target_: sklearn.linear_model.RidgeCV, alphas: [0.1, 1.0, 10.0, 100.0, 1000.0, 1.0e+4, 1.0e+5, 1.0e+6]}
