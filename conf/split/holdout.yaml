# One random share of the data is held out: 70/15/15 for training, validation and test.
name: holdout
test: 0.15
validation: 0.15
repeats: 1
seeds: 1 # How many times the decoder is trained on each draw.
by: auto # subject, recording or time. By default, whatever carries the label, or else time.
