quantiles: {choice: [[0.15, 0.5, 0.85, 1.0], [0.5, 1.0]]}
head: {hidden: {choice: [[], [16], [32]]}, dropout: {range: [0.0, 0.5]}}
