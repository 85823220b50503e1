# For task=regression, on the model's own features.
defaults: [ridge, svr]
