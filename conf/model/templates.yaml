# Each channel's correlation with templates that start as class means and are then trained.
name: templates
low: 1.0
high: 20.0
stages:
  - {_target_: eegdl.nn.Butterworth, low: "${model.low}", high: "${model.high}", order: 2}
  - {_target_: eegdl.nn.Resample, sfreq: 50.0}
  - {_target_: eegdl.nn.Crop}
  - {_target_: eegdl.nn.TemplateCorrelation, templates: 4, learnable: true}
  - {_target_: eegdl.nn.Standardize}
head: {_target_: eegdl.nn.MLP, hidden: [], activation: elu, dropout: 0.0}
