"""Study files that run as they are."""
