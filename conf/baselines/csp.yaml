# pyRiemann's common spatial patterns at 8–30 Hz, and shrinkage LDA.
csp:
  stages:
    - {_target_: eegdl.nn.Butterworth, low: 8.0, high: 30.0}
    - {_target_: eegdl.nn.Crop}
  flatten: false
  estimator:
    _target_: sklearn.pipeline.make_pipeline
    _args_:
      - {_target_: pyriemann.estimation.Covariances, estimator: oas}
      - {_target_: pyriemann.spatialfilters.CSP, nfilter: 6}
      - {_target_: sklearn.discriminant_analysis.LinearDiscriminantAnalysis, solver: lsqr, shrinkage: auto}
