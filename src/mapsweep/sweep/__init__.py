"""A sweep: what the user wrote (`written`), its checked plan (`planning`), and a region's results (`computing`)."""
