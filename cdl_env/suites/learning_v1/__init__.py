"""The settings of the suite ``learning-v1``, as scenario files. Nothing in them may change.

A file's name begins with the capability that it tests. Seat 0 is the entrant's, and ``keep`` only
holds its place.
"""
