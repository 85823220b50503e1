connectivity: {measures: {choice: [[plv, envelope_correlation], [plv]]}, percentile: {choice: [99.0, 90.0]}}
selector: {n_features: {log: [3, 40]}}
