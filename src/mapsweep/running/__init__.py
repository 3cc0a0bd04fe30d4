"""Doing a piece of work chunk by chunk: in memory or into a store, on this machine or on a cluster."""
