"""The tests on data. `route.py` leads each of them through the same steps.

`inputs` checks the arguments, `residuals` applies a model of background and noise, `runs` finds
the heaviest run, a null distribution gives its p-value, and `results` presents it.
"""
