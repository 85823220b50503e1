# @package _global_
# Single flashes or tones: target or not.
name: p300
trainer: {calibrate: true, refit: true}
