# Three views of the window, each with its own discriminant: how far each harmonic stands out in all channels, how far
# in the sources that carry it best, and the background activity, in which rest differs.
name: flicker
frequencies: classes # Or a list in Hz.
harmonics: 3
components: 3
response: {_target_: eegdl.nn.FlickerResponse, frequencies: "${model.frequencies}", harmonics: "${model.harmonics}"}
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
        - {_target_: eegdl.nn.Covariance, shrinkage: 0.01}
        - {_target_: eegdl.nn.TangentSpace}
head: {_target_: eegdl.nn.Discriminant, shrinkage: 0.75, dropout: 0.0}
max_epochs: 10 # The head starts near its best.
