"""The same work done without mapsweep, each as well as its tool allows."""
