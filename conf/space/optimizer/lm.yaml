damping: {log: [0.01, 100.0]}
