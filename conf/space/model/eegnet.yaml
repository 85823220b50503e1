low: {choice: [0.5, 1.0]}
high: {choice: [16.0, 24.0]}
head: {options: {drop_prob: {range: [0.1, 0.5]}}}
