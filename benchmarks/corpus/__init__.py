"""Published maps, and the fates of seeded sets of them by a reference that shares no code with mapsweep."""
