# pyRiemann's xDAWN covariances, their tangent space, and logistic regression, in the model's band if it has one.
xdawn:
  stages:
    - _target_: eegdl.nn.Butterworth
      low: ${oc.select:model.baseline.low,${oc.select:model.low,1.0}}
      high: ${oc.select:model.baseline.high,${oc.select:model.high,20.0}}
    - {_target_: eegdl.nn.Resample, sfreq: 64.0}
    - {_target_: eegdl.nn.Crop}
  flatten: false
  estimator:
    _target_: sklearn.pipeline.make_pipeline
    _args_:
      - {_target_: pyriemann.estimation.XdawnCovariances, nfilter: 4, estimator: oas, xdawn_estimator: oas}
      - {_target_: pyriemann.tangentspace.TangentSpace}
      - {_target_: sklearn.linear_model.LogisticRegression, max_iter: 1000}
