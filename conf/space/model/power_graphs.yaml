bands: {choice: [[[1, 4], [4, 8], [8, 13], [13, 30], [30, 45]], [[4, 8], [8, 13], [13, 30]]]}
n_features: {log: [5, 150]}
criterion: {choice: [j5, nda, nwfe]}
ridge: {log: [0.1, 10.0]}
