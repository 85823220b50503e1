lr: {log: [0.0003, 0.01]}
weight_decay: {log: [0.3, 10.0]}
