# @package _global_
# Predict a number for each window or person.
defaults:
  - override /baselines: regression

task: regression
# Calibration shrinks the values towards their mean where the decoder is unsure. A stack of networks cannot do that.
trainer: {calibrate: "${eegdl.not:${trainer.stack}}", refit: "${trainer.calibrate}"}
