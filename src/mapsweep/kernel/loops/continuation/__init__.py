"""Pseudo-arclength continuation of bifurcation curves, as scalar code that is compiled once for all models.

`kernel.continuation` has the tables, and calls `tasks.run` for one point or one way along a curve at a time.

| module | job |
|---|---|
| `algebra` | vectors, null spaces and least squares |
| `derivatives` | the map once round the cycle, and its first and second derivatives |
| `conditions` | the equations that set each kind of curve apart |
| `corrector` | Newton's method, and the record of its solution |
| `coordinates` | how distances are measured, and Hermite's cubic between two points |
| `solving` | single points: at a seed, or between two known points |
| `tracing` | the predictor, the control of its step, and the ends of curves |
"""
