high: {choice: [15.0, 35.0]}
channels: {choice: [all, parietal_temporal, central]}
n_features: {log: [3, 30]}
criterion: {choice: [j5, nda, nwfe]}
ridge: {log: [0.1, 10.0]}
