lr: {log: [0.003, 0.1]}
weight_decay: {log: [0.01, 3.0]}
