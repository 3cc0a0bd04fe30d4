"""Expressions as graphs: parsed, differentiated, printed and evaluated, never executed as code."""
