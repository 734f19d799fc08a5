"""This package measures a battery's health from its samples.

`record.Health` is the entry point. It passes each sample to the estimators, which have one module each.
An estimator takes one sample at a time, uses a bounded amount of memory, does no I/O and reads no clock.

The fields of the dataclasses here are stored as JSON, so their names must not change.

These terms are used throughout:

- A current "in C" is the current divided by the capacity: 0.1 C is 10 A for a battery of 100 Ah.
- A *figure* is one result for the owner, such as the efficiency.
- A *loop* is the period from one full charge to the next.
- A *history* is everything that has been measured of one battery at one *size*, which is its number of
  modules, its capacity and the owner's choice of the current's sign.
"""
