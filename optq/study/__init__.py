"""Study files: reading them, running them, and storing what comes out."""
