low: {choice: [4.0, 8.0]}
high: {choice: [13.0, 30.0]}
