"""Kernels that cut each record into a *shape* and its *fields*.

The fields are the parts that change from record to record, such as values and times. The shape
is the rest, with a mark where each field was: `api.took:\\n|ms|#env:prod`. A source has few
shapes, so Python works out what each means once, and kernels do the rest.
"""
