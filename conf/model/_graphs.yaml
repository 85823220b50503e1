# The steps that the models of connectivity graphs share.
mains: [46, 54] # In the Americas, [55, 65].
mains_filter: {_target_: eegdl.nn.Butterworth, low: "${model.mains[0]}", high: "${model.mains[1]}", stop: true}
connectivity:
  _target_: eegdl.nn.BandConnectivity
  bands: [[1.5, 4], [4, 10], [10, 30], [30, 70], [70, 140]]
  measures: [plv, envelope_correlation]
  clip: true
  surrogates: shift
  percentile: 99.0
  n_surrogates: 200
  softness: 0.01
measures: {_target_: eegdl.nn.GraphMeasures, measures: [efficiency, mean_clustering, strength]}
scaler: {_target_: eegdl.nn.Standardize, clip: 4.0}
