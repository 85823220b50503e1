# Levenberg–Marquardt, on the squared error of the probabilities.
name: lm
batch_size: null
damping: 1.0
factor: 10.0
