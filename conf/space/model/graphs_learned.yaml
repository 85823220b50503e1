threshold: {threshold: {range: [0.05, 0.4]}}
