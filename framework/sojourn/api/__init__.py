"""What users do, as functions. The command line is a thin layer over these."""
