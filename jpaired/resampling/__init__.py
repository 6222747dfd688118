"""Compute any statistic for many resamples. Nothing here knows a particular measure.

`statistic` says what is computed, `draws` and `tilting` give the random numbers, and `engine` runs the batches on the
threads of `workers`. `compiling`, `cpu` and `cpu_forms` make that fast.
"""
