# The covariance of the band-passed channels in its tangent space, into logistic regression.
name: tangent
low: 8.0
high: 30.0
stages:
  - {_target_: eegdl.nn.Butterworth, low: "${model.low}", high: "${model.high}"}
  - {_target_: eegdl.nn.Covariance, shrinkage: oas}
  - {_target_: eegdl.nn.TangentSpace}
  - {_target_: eegdl.nn.Standardize}
head: {_target_: eegdl.nn.MLP, hidden: [], activation: elu, dropout: 0.0}
