# From optimizer.lr down along half a cosine, over trainer.max_epochs.
name: cosine
floor: 0.0 # The last learning rate.
