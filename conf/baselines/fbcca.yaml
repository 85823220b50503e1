# Filter-bank canonical correlation. Logistic regression on its scores gives probabilities, and a class for rest.
fbcca:
  stages:
    - {_target_: eegdl.nn.FilterBankCCA, frequencies: classes}
    - {_target_: eegdl.nn.Standardize}
  estimator: {_target_: sklearn.linear_model.LogisticRegression, max_iter: 1000}
