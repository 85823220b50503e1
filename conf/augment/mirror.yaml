# The two sides of the head exchanged, and with them the two classes. It is for classes such as left and right alone.
mirror: {_target_: eegdl.training.Mirror, probability: 0.5}
