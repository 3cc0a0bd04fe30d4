"""Doing a piece of work chunk by chunk: in memory or into a store, on threads or on a cluster."""
