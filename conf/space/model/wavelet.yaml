wavelet: {choice: [coif4, db6, sym8, haar]}
keep: {choice: [[A6, D6, D5, D4], [A6, D6, D5], [A6, D6]]}
head: {hidden: {choice: [[10], [20]]}}
