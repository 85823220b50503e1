harmonics: {choice: [2, 3, 4]}
components: {choice: [2, 3, 4]}
head: {shrinkage: {range: [0.3, 0.95]}}
