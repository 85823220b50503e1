segments: {choice: [1, 2, 3]}
head: {shrinkage: {range: [0.3, 0.95]}, dropout: {range: [0.0, 0.5]}}
