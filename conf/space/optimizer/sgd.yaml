lr: {log: [0.001, 0.1]}
weight_decay: {log: [0.0001, 0.1]}
