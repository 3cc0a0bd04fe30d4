"""Files and Python objects that hold rows and columns: tables of sets, matrices and series."""
