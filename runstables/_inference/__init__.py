"""The tests on data. Each takes three steps:

observations --(a Model)--> residuals --> runs --(the model's null distribution)--> result
"""
