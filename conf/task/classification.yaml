# @package _global_
# Tell classes apart.
