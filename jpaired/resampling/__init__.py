"""Compute any statistic for many resamples. Nothing here knows a particular measure.

`statistic` says what is computed, `draws` and `tilting` give the random numbers, and `engine` runs the batches on the
threads of `workers`. `loops` suit it to the device, and `compiling`, `cpu` and `fast_forms` make it fast.
"""
