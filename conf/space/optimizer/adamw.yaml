lr: {log: [0.0003, 0.01]}
weight_decay: {log: ["${oc.select:model.weight_decay,0.3}", 10.0]}
