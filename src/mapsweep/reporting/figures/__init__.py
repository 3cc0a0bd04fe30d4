"""Figures. Each kind reduces the sets block by block to something of the picture's own size, then draws that."""
