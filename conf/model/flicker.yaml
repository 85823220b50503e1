# Five views of the window, each with its own discriminant. Four measure the flickers against the window's own noise.
# The third is the background activity, in which rest differs. No channel's gain changes it, and its size is bounded.
name: flicker
frequencies: classes # Or a list in Hz.
harmonics: 3
components: 3
response:
  _target_: eegdl.nn.FlickerResponse
  frequencies: ${model.frequencies}
  harmonics: ${model.harmonics}
  log: true
correlation: {_target_: eegdl.nn.FilterBankCCA, frequencies: "${model.frequencies}", log: true}
sources:
  _target_: eegdl.nn.FlickerSources
  frequencies: ${model.frequencies}
  harmonics: ${model.harmonics}
  components: ${model.components}
stages:
  - {_target_: eegdl.nn.Crop}
  - _target_: eegdl.nn.Branches
    branches:
      - - ${model.response}
      - - ${model.sources}
        - ${model.response}
      - - {_target_: eegdl.nn.Butterworth, low: 8.0, order: 2}
        - {_target_: eegdl.nn.Resample, sfreq: 80} # That leaves out the mains.
        - {_target_: eegdl.nn.ZScore}
        - {_target_: eegdl.nn.Covariance, shrinkage: 0.01}
        - {_target_: eegdl.nn.TangentSpace, unit: true}
      - - ${model.correlation}
      - - ${model.sources}
        - ${model.correlation}
head: {_target_: eegdl.nn.Discriminant, shrinkage: 0.75, dropout: 0.0}
max_epochs: 10 # The head starts near its best.
