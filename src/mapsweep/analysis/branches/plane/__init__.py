"""Continuation of bifurcations in two parameters p and q, from the limits that `methods.branch` finds in p.

| module | job |
|---|---|
| `points` | tables of points u = (x, p, q), and the box in which they lie |
| `system` | the map with p and q as states, its switches held, and its first and second derivatives |
| `seeds`, `cycles` | the limits to start from, located or not; and for each, what stays the same along its curve |
| `tracing` | the curves through some seeds, both ways to their ends |
| `segments` | the points between a curve's steps, and whether a curve passes through a limit |
| `special` | criticality, stability, and the points of codimension two |
| `chart` | all of that in order, with each curve followed once |

The equations, Newton's method and the control of the step are compiled: see `kernel.continuation`. That and LAPACK
take one point at a time, so arrays here have the points first: (point, coordinate) and (point, row, column).
"""
