# @package _global_
# Two groups of people, compared on the features of a model's fixed stages. For rest: data=cohort_rest model=power_graphs.
defaults:
  - override /data: cohort_erp
  - override /model: erp

name: group_stats
analysis:
  name: group_stats
  tests:
    distance: mahalanobis # Or euclidean, cityblock, chebyshev.
    shrinkage: 0.1 # Of Mahalanobis's covariance. As published, 0.
    permutations: 9999
    criterion: ${model.criterion}
    ridge: ${model.ridge}
    sizes: [1, 2, 5, 10, 20, 30] # How many features of each electrode set.
    selections: 999 # Permutations of the tests that select again under each.
