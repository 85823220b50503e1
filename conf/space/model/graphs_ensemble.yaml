connectivity: {measures: {choice: [[plv, envelope_correlation], [plv]]}, percentile: {choice: [99.0, 90.0]}}
