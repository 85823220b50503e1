# For classes that are named by the frequency of their flicker.
defaults: [fbcca, riemann]
