low: {choice: [0.5, 1.0]}
high: {choice: [12.0, 20.0]}
head: {hidden: {choice: [[], [16], [32]]}, dropout: {range: [0.0, 0.5]}}
