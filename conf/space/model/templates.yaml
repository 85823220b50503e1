low: {choice: [0.5, 1.0]}
high: {choice: [12.0, 20.0]}
