# pyRiemann's tangent space of narrow bands around the flickers, and logistic regression.
riemann:
  stages:
    - {_target_: eegdl.nn.FlickerBands, frequencies: classes}
    - {_target_: eegdl.nn.Crop}
  flatten: false
  estimator:
    _target_: sklearn.pipeline.make_pipeline
    _args_:
      - {_target_: pyriemann.estimation.Covariances, estimator: oas}
      - {_target_: pyriemann.tangentspace.TangentSpace}
      - {_target_: sklearn.linear_model.LogisticRegression, max_iter: 1000}
