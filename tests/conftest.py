import os

# Figures are drawn without a screen, here and in the commands that tests start.
os.environ.setdefault("MPLBACKEND", "agg")
