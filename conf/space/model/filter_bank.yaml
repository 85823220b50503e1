bands: {choice: [[[8, 13], [13, 20], [20, 30]], [[8, 13], [13, 30]], [[8, 30]]]}
components: {choice: [2, 4, 6]}
head: {shrinkage: {range: [0.1, 0.9]}}
