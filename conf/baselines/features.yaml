# The baselines that take the model's own features.
defaults: [lda, svm_linear, svm_rbf, pearson]
