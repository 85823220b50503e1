# Each channel's correlation with the class means, in the model's band if it has one, into logistic regression.
template:
  stages:
    - _target_: eegdl.nn.Butterworth
      low: ${oc.select:model.baseline.low,${oc.select:model.low,1.0}}
      high: ${oc.select:model.baseline.high,${oc.select:model.high,20.0}}
    - {_target_: eegdl.nn.Resample, sfreq: 64.0}
    - {_target_: eegdl.nn.Crop}
    - {_target_: eegdl.nn.TemplateCorrelation}
  estimator: {_target_: sklearn.linear_model.LogisticRegression, max_iter: 1000}
