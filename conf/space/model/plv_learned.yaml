bands: {choice: [[[8, 30]], [[4, 13], [13, 30]]]}
head: {hidden: {choice: [[], [16], [32]]}, dropout: {range: [0.0, 0.5]}}
