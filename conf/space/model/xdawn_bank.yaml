low: {choice: [0.25, 0.5]}
high: {choice: [16.0, 20.0]}
splits: {choice: [[2.0, 8.0], [3.0, 9.0]]}
xdawn: {shrinkage: {log: [0.01, 0.3]}}
head: {shrinkage: {range: [0.3, 0.95]}}
